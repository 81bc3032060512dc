//! Sending and expecting raw frames.

use std::time::{Duration, Instant};

use trestle_bench::PATIENCE;
use trestle_bench::frame;
use trestle_bench::packet::PacketSocket;

/// A raw socket on one interface. Frames wait in it until they are read.
pub struct Wire(pub PacketSocket);

impl Wire {
    #[track_caller]
    pub fn send(&self, frame: &[u8]) {
        self.0.send(frame).unwrap();
    }

    /// Waits for a frame that is `wanted`, and discards those before it.
    #[track_caller]
    pub fn expect(&self, what: &str, mut wanted: impl FnMut(&[u8]) -> bool) -> Vec<u8> {
        let deadline = Instant::now() + PATIENCE;
        let Some(frame) = self.frames_until(deadline).find(|frame| wanted(frame)) else {
            panic!("timed out waiting for {what}");
        };
        frame
    }

    /// Waits for exactly these bytes, and discards the frames before them.
    #[track_caller]
    pub fn expect_frame(&self, expected: &[u8]) {
        let start = &expected[..expected.len().min(24)];
        let what = format!(
            "the frame of {} bytes that begins {start:02x?}",
            expected.len()
        );
        self.expect(&what, |frame| frame == expected);
    }

    /// Waits for the next frame made by `frame::numbered`.
    #[track_caller]
    pub fn next_numbered(&self) -> Vec<u8> {
        self.expect("a numbered frame", |frame| frame::number(frame).is_some())
    }

    /// The numbers that arrive before number `marker`. Sending a marker last
    /// shows that a frame did not arrive, with no waiting.
    #[track_caller]
    pub fn numbers_before(&self, marker: u32) -> Vec<u32> {
        let mut numbers = Vec::new();
        self.expect(&format!("frame number {marker}"), |frame| {
            numbers.extend(frame::number(frame));
            numbers.last() == Some(&marker)
        });
        numbers.pop();
        numbers
    }

    /// Every frame that has already arrived.
    pub fn drain(&self) -> Vec<Vec<u8>> {
        self.0
            .drain()
            .unwrap()
            .into_iter()
            .map(|arrival| arrival.frame)
            .collect()
    }

    /// Every frame that has arrived by the end of `period`.
    pub fn collect_for(&self, period: Duration) -> Vec<Vec<u8>> {
        let mut frames: Vec<_> = self.frames_until(Instant::now() + period).collect();
        frames.extend(self.drain());
        frames
    }

    fn frames_until(&self, deadline: Instant) -> impl Iterator<Item = Vec<u8>> {
        std::iter::from_fn(move || {
            let left = deadline.checked_duration_since(Instant::now())?;
            Some(self.0.receive(left).unwrap()?.frame)
        })
    }
}
