from polyconvex._cli.entry import run

run()
