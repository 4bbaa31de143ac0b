"""Code generation: an embedded language for LLVM, vector mathematics, and the JIT with its cache."""
