//! Prometheus metrics.

/// The samples of one scrape.
pub struct Samples;
