//! Tells the service manager, if there is one, how the bridge is doing.

use std::time::Duration;

use sd_notify::NotifyState;

fn notify(states: &[NotifyState<'_>]) {
    if let Err(error) = sd_notify::notify(false, states) {
        tracing::debug!("cannot notify the service manager: {error}");
    }
}

pub(super) fn ready() {
    notify(&[NotifyState::Ready]);
}

pub(super) fn reloading() {
    if let Ok(now) = NotifyState::monotonic_usec_now() {
        notify(&[NotifyState::Reloading, now]);
    }
}

pub(super) fn stopping() {
    notify(&[NotifyState::Stopping]);
}

pub(super) fn alive() {
    notify(&[NotifyState::Watchdog]);
}

/// How often to say [`alive`], if the service manager wants to hear it.
pub(super) fn watchdog_period() -> Option<Duration> {
    let mut microseconds = 0;
    let enabled = sd_notify::watchdog_enabled(false, &mut microseconds);
    enabled.then(|| Duration::from_micros(microseconds / 3))
}
