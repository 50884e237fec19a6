from sparring.apps import main

main()
