from obligor.cli import main

main()
