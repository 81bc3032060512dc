//! Trestle's benchmark harness.
