"""Recording with no computer attached: arming a board, and fetching its logs into captures.

A *log* is the wire's stream of frames, stored. docs/internals/log-format.md has the format.
"""
