"""The engine, which compiles systems of expressions to machine code and solves them. It knows no epidemiology."""
