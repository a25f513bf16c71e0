from hpcring.cli import main

main()
