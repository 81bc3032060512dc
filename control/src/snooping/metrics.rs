//! Snooping's metrics.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::{
    machine::Machine,
    wire::{Error, Message, Packet, Protocol},
};
use crate::metrics::Samples;

const KINDS: [&str; 4] = ["query", "report", "router", "other"];
const ERRORS: [(Error, &str); 2] = [
    (Error::Malformed, "malformed"),
    (Error::Checksum, "checksum"),
];

#[derive(Default)]
pub struct Counters {
    messages: [[AtomicU64; KINDS.len()]; Protocol::ALL.len()],
    errors: [AtomicU64; ERRORS.len()],
}

impl Counters {
    pub fn count(&self, parsed: &Result<Packet, Error>) {
        let counter = match parsed {
            Ok(packet) => {
                let kind = match packet.message {
                    Message::Query(_) => 0,
                    Message::Report(_) => 1,
                    Message::Router => 2,
                    Message::Other => 3,
                };
                &self.messages[Protocol::of(packet.source) as usize][kind]
            }
            Err(error) => &self.errors[*error as usize],
        };
        counter.fetch_add(1, Relaxed);
    }

    pub fn report(&self, samples: &mut Samples, machine: &Machine) {
        for protocol in Protocol::ALL {
            let label = ("protocol", protocol.name());
            let mut messages = samples.counter(
                "snooping_messages_total",
                "Messages that snooping has read.",
            );
            for (kind, count) in KINDS.into_iter().zip(&self.messages[protocol as usize]) {
                messages.with(&[label, ("kind", kind)], count.load(Relaxed));
            }
            let segments = || {
                machine
                    .segments()
                    .filter(|&(_, of, _)| of == protocol)
                    .map(|(_, _, segment)| segment)
            };
            samples
                .gauge(
                    "snooping_groups",
                    "Groups that have a listener, summed over VLANs.",
                )
                .with(
                    &[label],
                    segments()
                        .map(|segment| segment.groups.len())
                        .sum::<usize>(),
                );
            samples
                .gauge(
                    "snooping_queriers",
                    "VLANs that have a querier. The others flood multicast.",
                )
                .with(
                    &[label],
                    segments().filter_map(|segment| segment.querier).count(),
                );
        }
        let mut errors = samples.counter(
            "snooping_errors_total",
            "Messages that snooping could not read.",
        );
        for (error, reason) in ERRORS {
            errors.with(
                &[("reason", reason)],
                self.errors[error as usize].load(Relaxed),
            );
        }
        samples
            .gauge(
                "snooping_memberships",
                "Entries that count towards snooping.max_memberships.",
            )
            .value(machine.memberships());
        samples
            .counter(
                "snooping_overflows_total",
                "Joins that did not fit in the table, and had their port flooded.",
            )
            .value(machine.overflows());
    }
}
