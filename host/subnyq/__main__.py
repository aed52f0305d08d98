from subnyq.cli import main

main()
