//! What `trestle show` prints.

/// Tables for people and JSON for programs.
pub struct Report;
