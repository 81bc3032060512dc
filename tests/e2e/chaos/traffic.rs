//! Numbered frames from every host to every other, and a ledger of where each arrived.

use std::ops::RangeInclusive;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant, SystemTime};

use crate::support::*;

pub const HOST_MTU: usize = 3000;
const HOSTS: usize = 3;
/// Frames take turns: from each host to each of the others, and to all.
const FLOWS: usize = HOSTS * HOSTS;
/// Its length shares no factor with the number of flows, so each flow has each size.
const SIZES: [usize; 4] = [frame::MIN_LEN, 333, 1514, HOST_MTU + frame::HEADER_LEN];
const GAP: Duration = Duration::from_millis(3);
/// How long after a port opens its bridge may take to log that.
const LOG_DELAY: Duration = Duration::from_millis(100);

/// All that there is to know about a frame follows from its number.
struct Numbered(usize);

impl Numbered {
    fn sender(&self) -> usize {
        self.0 % HOSTS
    }

    /// `None` for a broadcast.
    fn addressee(&self) -> Option<usize> {
        Some(self.0 / HOSTS % HOSTS).filter(|&host| host != self.sender())
    }

    fn size(&self) -> usize {
        SIZES[self.0 % SIZES.len()]
    }

    fn bytes(&self, addresses: &[Mac; HOSTS]) -> Vec<u8> {
        let to = self.addressee().map_or(Mac::BROADCAST, |to| addresses[to]);
        frame::sized(to, addresses[self.sender()], self.0 as u32, self.size())
    }

    fn is_for(&self, host: usize) -> bool {
        host != self.sender() && self.addressee().is_none_or(|to| to == host)
    }
}

struct Entry {
    sent: SystemTime,
    /// The sender has a frame from the start, so one that comes back is a duplicate.
    copies: [u32; HOSTS],
}

struct Ledger {
    start: Instant,
    addresses: [Mac; HOSTS],
    frames: Vec<Entry>,
    offences: Vec<Offence>,
}

struct Offence {
    text: String,
    /// For a second copy, the time that it was on its way.
    journey: Option<RangeInclusive<SystemTime>>,
}

impl Ledger {
    fn send_next(&mut self, wires: &[Wire; HOSTS]) {
        let next = Numbered(self.frames.len());
        self.frames.push(Entry {
            sent: SystemTime::now(),
            copies: std::array::from_fn(|host| (host == next.sender()).into()),
        });
        wires[next.sender()].send(&next.bytes(&self.addresses));
    }

    fn receive(&mut self, host: usize, bytes: &[u8]) {
        let number = frame::number(bytes).map(|number| number as usize);
        if number.is_none() && !self.addresses.contains(&frame::source(bytes)) {
            return;
        }
        let intact = number.filter(|&number| {
            number < self.frames.len() && Numbered(number).bytes(&self.addresses) == bytes
        });
        let Some(number) = intact else {
            return self.record(
                format!("host {host} got a corrupt frame: {bytes:02x?}"),
                None,
            );
        };
        let entry = &mut self.frames[number];
        entry.copies[host] += 1;
        if let copy @ 2.. = entry.copies[host] {
            let (from, to) = (Numbered(number).sender(), Numbered(number).addressee());
            let journey = (copy == 2).then(|| entry.sent..=SystemTime::now() + LOG_DELAY);
            let text =
                format!("host {host} got copy {copy} of frame {number}, from {from} to {to:?}");
            self.record(text, journey);
        }
    }

    fn record(&mut self, text: String, journey: Option<RangeInclusive<SystemTime>>) {
        let text = format!("{:8.3} {text}", self.start.elapsed().as_secs_f64());
        println!("{text}");
        self.offences.push(Offence { text, journey });
    }

    fn was_delivered(&self, number: usize) -> bool {
        (0..HOSTS)
            .all(|host| self.frames[number].copies[host] > 0 || !Numbered(number).is_for(host))
    }
}

/// A thread that sends and receives until it is dropped.
pub struct Traffic {
    ledger: Arc<Mutex<Ledger>>,
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl Traffic {
    /// Offences are timed from `start`.
    pub fn start(hosts: &[Host; HOSTS], start: Instant) -> Self {
        let wires = hosts.each_ref().map(Host::wire);
        let ledger = Arc::new(Mutex::new(Ledger {
            start,
            addresses: hosts.each_ref().map(|host| host.mac),
            frames: Vec::new(),
            offences: Vec::new(),
        }));
        let stop = Arc::new(AtomicBool::new(false));
        let (shared, stopped) = (ledger.clone(), stop.clone());
        let thread = thread::spawn(move || {
            while !stopped.load(Relaxed) {
                thread::sleep(GAP);
                let mut ledger = shared.lock().unwrap();
                for (host, wire) in wires.iter().enumerate() {
                    for bytes in wire.drain() {
                        ledger.receive(host, &bytes);
                    }
                }
                ledger.send_next(&wires);
            }
        });
        Self {
            ledger,
            stop,
            thread: Some(thread),
        }
    }

    /// Waits for an unbroken run of new frames, of every flow and every size that fits `mtu`.
    #[track_caller]
    pub fn expect_service(&self, mtu: usize) {
        let first = self.ledger.lock().unwrap().frames.len();
        wait_until("frames flow between all hosts", || {
            let ledger = self.ledger.lock().unwrap();
            let mut run = 0;
            (first..ledger.frames.len()).any(|number| {
                let fits = Numbered(number).size() <= mtu + frame::HEADER_LEN;
                let is_lost = fits && !ledger.was_delivered(number);
                run = if is_lost { 0 } else { run + 1 };
                run == FLOWS * SIZES.len()
            })
        });
    }

    /// Fails if any frame has ever arrived damaged or more than once.
    ///
    /// RSTP opens a port without waiting for queues to drain, so a frame that was on its way at
    /// one of the `openings` may arrive by the old path and the new. A loop makes more copies.
    pub fn expect_no_offence(&self, openings: &[SystemTime]) {
        let mut ledger = self.ledger.lock().unwrap();
        let sent = ledger.frames.len();
        let delivered = (0..sent).filter(|&number| ledger.was_delivered(number));
        let delivered = delivered.count();
        let offences = std::mem::take(&mut ledger.offences);
        drop(ledger);
        let (overtaken, wrong): (Vec<_>, Vec<_>) = offences.iter().partition(|offence| {
            let journey = offence.journey.as_ref();
            journey.is_some_and(|journey| openings.iter().any(|time| journey.contains(time)))
        });
        println!(
            "{sent} frames sent, {delivered} delivered, {} doubled by {} openings of ports",
            overtaken.len(),
            openings.len()
        );
        let wrong = Vec::from_iter(wrong.iter().map(|offence| &offence.text));
        assert!(wrong.is_empty(), "{wrong:#?}");
    }
}

impl Drop for Traffic {
    fn drop(&mut self) {
        self.stop.store(true, Relaxed);
        let failed = self.thread.take().is_some_and(|it| it.join().is_err());
        assert!(!failed || thread::panicking(), "the traffic ended early");
    }
}
