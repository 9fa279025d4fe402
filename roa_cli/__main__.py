from roa_cli.cli.main import main

main()
