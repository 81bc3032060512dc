//! Whether the threads that the bridge cannot do without are still going round.

use std::time::Duration;

use crate::switch::Switch;

/// Idle loops turn several times a second, and the supervisor soon replaces a hung control process.
const STUCK_AFTER: Duration = Duration::from_secs(1);

/// One line for each loop that is stuck.
pub fn faults(switch: &Switch) -> Vec<String> {
    let workers = switch.tables().workers().into_iter().enumerate();
    workers
        .map(|(number, worker)| (format!("worker {number}"), worker.silent_for))
        .chain([(
            "the control loop".to_owned(),
            switch.control_loop_idle_for(),
        )])
        .filter(|&(_, silence)| silence > STUCK_AFTER)
        .map(|(name, silence)| format!("{name} has been stuck for {} s", silence.as_secs()))
        .collect()
}
