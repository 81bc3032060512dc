//! Notifications, and the throttle that MIBs put on them.

use std::time::{Duration, Instant};

use super::{Oid, Value};

/// A trap or inform, less the sysUpTime and snmpTrapOID that the agent puts in front.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Notification {
    pub oid: Oid,
    pub variables: Vec<(Oid, Value)>,
}

impl Notification {
    pub fn new(oid: impl Into<Oid>) -> Self {
        Self {
            oid: oid.into(),
            variables: Vec::new(),
        }
    }

    /// The one with this number under snmpTraps.
    pub(crate) fn standard(number: u32) -> Self {
        Self::new([1, 3, 6, 1, 6, 3, 1, 1, 5, number])
    }

    /// Adds a variable. `instance` includes the index, or a scalar's 0.
    pub fn with(mut self, instance: impl Into<Oid>, value: Value) -> Self {
        self.variables.push((instance.into(), value));
        self
    }
}

/// At most one notification in each interval. The interval is an argument, because MIBs let
/// managers change it.
#[derive(Debug, Clone, Default)]
pub struct Throttle {
    last_sent: Option<Instant>,
    held: bool,
}

impl Throttle {
    /// Something happened: may its notification be sent now? If not, it is held for
    /// [`release`](Self::release), which a MIB that drops such events need never call.
    pub fn admit(&mut self, now: Instant, interval: Duration) -> bool {
        self.held = self.last_sent.is_some_and(|sent| now < sent + interval);
        if !self.held {
            self.last_sent = Some(now);
        }
        !self.held
    }

    /// Whether one notification should be sent now for all that were held.
    pub fn release(&mut self, now: Instant, interval: Duration) -> bool {
        self.held && self.admit(now, interval)
    }
}
