"""`python -m combex_services` is the `combex` command."""

from combex_services.cli import main

main()
