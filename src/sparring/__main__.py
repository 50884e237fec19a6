from sparring.apps._cli import main

main()
