//! Log lines about a port's neighbours, limited so that no neighbour can fill the log.

use std::time::Duration;

use super::{id::readable, store::Neighbor};

const WINDOW: Duration = Duration::from_secs(60);
const LINES_IN_WINDOW: u32 = 20;

#[derive(Debug, Default)]
pub struct Journal {
    window_ends: Duration,
    lines: u32,
    warned_full: bool,
}

impl Journal {
    pub fn note(&mut self, now: Duration, port: &str, neighbor: &Neighbor, what: &str) {
        if self.admit(now, port) {
            tracing::info!("{port}: {} {what}", describe(neighbor));
        }
    }

    pub fn warn(&mut self, now: Duration, port: &str, neighbor: &Neighbor, what: &str) {
        if self.admit(now, port) {
            tracing::warn!("{port}: {}: {what}", describe(neighbor));
        }
    }

    pub fn warn_full(&mut self, now: Duration, port: &str) {
        self.advance(now);
        if !std::mem::replace(&mut self.warned_full, true) {
            tracing::warn!(
                "{port}: no room for more neighbors; if they are real, raise discovery.max_neighbors"
            );
        }
    }

    fn advance(&mut self, now: Duration) {
        if now >= self.window_ends {
            *self = Self {
                window_ends: now + WINDOW,
                ..Self::default()
            };
        }
    }

    fn admit(&mut self, now: Duration, port: &str) -> bool {
        self.advance(now);
        self.lines += 1;
        if self.lines == LINES_IN_WINDOW + 1 {
            tracing::warn!(
                "{port}: neighbors change too fast to log; see `trestle show neighbors`"
            );
        }
        self.lines <= LINES_IN_WINDOW
    }
}

fn describe(neighbor: &Neighbor) -> String {
    let advert = &neighbor.advert;
    let name = advert
        .system_name
        .as_deref()
        .map_or_else(|| advert.chassis.to_string(), readable);
    format!(
        "{} neighbor {name} port {}",
        neighbor.protocol.name(),
        advert.port
    )
}
