"""subnyq firmware. Press Ctrl-C in a terminal for the REPL."""

from subnyq_fw import boards, commands

commands.serve(boards.detect())
