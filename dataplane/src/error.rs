//! Errors, as the one line that the user reads.

use std::fmt::Display;

/// The cause and, where there is one, the cure.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

impl Error {
    pub(crate) fn new(message: impl Into<String>) -> Self {
        Self(message.into())
    }
}

pub(crate) trait Context<T> {
    /// Says what failed, followed by the root cause.
    fn context(self, what: impl Display) -> Result<T, Error>;
}

impl<T, E: std::error::Error> Context<T> for Result<T, E> {
    fn context(self, what: impl Display) -> Result<T, Error> {
        self.map_err(|error| {
            let root = std::iter::successors(error.source(), |cause| cause.source()).last();
            let cause = root.map_or_else(|| error.to_string(), ToString::to_string);
            Error(format!(
                "{what}: {}",
                cause.lines().next().unwrap_or_default()
            ))
        })
    }
}
