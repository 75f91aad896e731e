//! Metrics, vector codes and SIMD kernels.
