//! A running bridge with a host and a raw socket behind each port.

use std::ops::Range;

use crate::support::*;

/// The number of the broadcast that closes a sequence of frames.
const MARKER: u32 = u32::MAX;
/// Frames in flight: fewer than any queue on the way holds.
pub const WINDOW: usize = 64;

/// Host N is behind `pN`, and has the address `station(N)`.
pub struct Lan<const N: usize> {
    pub bridge: Bridge,
    pub hosts: [Host; N],
    wires: [Wire; N],
}

pub fn unicast(to: u32, from: u32, number: u32) -> Vec<u8> {
    frame::numbered(station(to), station(from), number)
}

pub fn broadcast(from: u32, number: u32) -> Vec<u8> {
    frame::numbered(Mac::BROADCAST, station(from), number)
}

impl<const N: usize> Lan<N> {
    /// Starts without spanning tree.
    pub fn start() -> Self {
        Self::start_with("--no-stp", |_, _| {})
    }

    /// Lets `prepare` alter the network or write a configuration first.
    pub fn start_with(options: &str, prepare: impl FnOnce(&Bridge, &[Host; N])) -> Self {
        let (mut bridge, hosts) = Bridge::with_hosts();
        prepare(&bridge, &hosts);
        let ports: String = (1..=N).map(|port| format!(" p{port}")).collect();
        bridge.start(&format!("{options}{ports}"));
        bridge.wait_until_forwarding();
        Self {
            wires: hosts.each_ref().map(Host::wire),
            bridge,
            hosts,
        }
    }

    pub fn wire(&self, host: usize) -> &Wire {
        &self.wires[host - 1]
    }

    /// Has the bridge learn every host.
    pub fn introduce(&self) {
        for host in 1..=N {
            self.reached_by(host, &broadcast(host as u32, 0));
        }
    }

    /// Sends a numbered frame from a host, and returns the hosts that got it, once for each copy.
    #[track_caller]
    pub fn reached_by(&self, sender: usize, sent: &[u8]) -> Vec<usize> {
        self.wire(sender).send(sent);
        self.wire(sender).send(&broadcast(sender as u32, MARKER));
        let mut reached = Vec::new();
        for host in (1..=N).filter(|&host| host != sender) {
            self.wire(host).expect("the closing broadcast", |frame| {
                if frame::number(frame) == frame::number(sent) {
                    assert_eq!(frame, sent, "h{host} got an altered frame");
                    reached.push(host);
                }
                frame::number(frame) == Some(MARKER)
            });
        }
        let echoes = self.wire(sender).drain();
        reached.extend(echoes.iter().filter(|frame| *frame == sent).map(|_| sender));
        reached
    }

    /// Checks that `numbers` go from one host to another, complete and in order.
    #[track_caller]
    pub fn carries(&self, from: usize, to: usize, numbers: Range<u32>) {
        let frames = numbers.map(|number| unicast(to as u32, from as u32, number));
        pump(self.wire(from), self.wire(to), frames);
    }
}

/// Checks that numbered `frames` arrive unchanged, complete and in order.
#[track_caller]
pub fn pump(from: &Wire, to: &Wire, frames: impl IntoIterator<Item = Vec<u8>>) {
    let frames: Vec<_> = frames.into_iter().collect();
    for window in frames.chunks(WINDOW) {
        window.iter().for_each(|frame| from.send(frame));
        for frame in window {
            assert_eq!(&to.next_numbered(), frame);
        }
    }
}
