//! A ring of bridges under numbered traffic, through every fault that we can cause.
//!
//! A lap deals out each fault once, a few at a time. Laps follow each other until
//! `TRESTLE_CHAOS_SECONDS` have passed, and `TRESTLE_CHAOS_SEED` picks order and victims.

mod disk;
mod faults;
mod footprint;
mod ring;
mod switch;
mod traffic;

use std::time::{Duration, Instant};

use fastrand::Rng;

use faults::Fault;
use footprint::Footprint;
use ring::{Ring, SURVIVOR};

/// No lap starts later than this. One takes about as long again.
const DEFAULT_SECONDS: u64 = 5;
const MOST_FAULTS_IN_A_ROW: usize = 3;

fn number_from_environment(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| {
        text.parse()
            .unwrap_or_else(|_| panic!("{name} is {text:?}: use a whole number"))
    })
}

#[test]
fn a_ring_outlives_every_fault() {
    let seed = number_from_environment("TRESTLE_CHAOS_SEED", 1);
    let length = number_from_environment("TRESTLE_CHAOS_SECONDS", DEFAULT_SECONDS);
    let mut random = Rng::with_seed(seed);
    let mut ring = Ring::start();
    ring.expect_health();
    let first = Footprint::of(&ring.switches[SURVIVOR].bridge);
    println!("seed {seed}; at the start: {first}");

    let start = Instant::now();
    for lap in 1.. {
        let mut faults = Fault::ALL;
        random.shuffle(&mut faults);
        for row in faults.chunks(random.usize(2..=MOST_FAULTS_IN_A_ROW)) {
            for fault in row {
                // A generator of its own, so that timing cannot change the faults that follow.
                fault.inflict(&mut ring, &mut random.fork());
            }
            ring.expect_health();
        }
        ring.restore_cables();
        ring.expect_health();
        let footprint = first.expect_again(&ring.switches[SURVIVOR].bridge);
        ring.note(&format!("after lap {lap}: {footprint}"));
        if start.elapsed() >= Duration::from_secs(length) {
            break;
        }
    }
    ring.finish();
}
