"""The pair kernel: which line primitives are near, ring-like, parallel or collinear. All back ends give the same."""
