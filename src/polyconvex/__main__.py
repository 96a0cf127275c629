from polyconvex._cli.main import main

main()
