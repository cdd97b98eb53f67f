from kcorlib.cli import main

main()
