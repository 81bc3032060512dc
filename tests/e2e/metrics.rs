//! The Prometheus endpoint, and the alerts and the dashboard that are built on it.

mod agreement;
mod catalogue;
mod endpoint;

use std::{
    io::{self, Read, Write},
    net::TcpStream,
};

use crate::support::*;

const DEFAULT_ADDRESS: &str = "127.0.0.1:9942";

/// The status and the body of an HTTP GET, made from `node`.
pub fn get(node: &Node, address: &str, target: &str) -> io::Result<(u16, String)> {
    let mut stream = node.enter(|| TcpStream::connect(address))?;
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.write_all(format!("GET {target} HTTP/1.0\r\n\r\n").as_bytes())?;
    let mut reply = String::new();
    stream.read_to_string(&mut reply)?;
    let (head, body) = reply
        .split_once("\r\n\r\n")
        .ok_or(io::ErrorKind::UnexpectedEof)?;
    Ok((
        head.split(' ').nth(1).unwrap().parse().unwrap(),
        body.to_owned(),
    ))
}

/// The text of one scrape of the default address.
pub struct Scrape(pub String);

impl Scrape {
    #[track_caller]
    pub fn of(bridge: &Bridge) -> Self {
        let (status, body) = get(bridge, DEFAULT_ADDRESS, "/metrics").unwrap();
        assert_eq!(status, 200);
        Self(body)
    }

    /// The sum of the samples of `name` that have all of `label_values`. There must be some.
    #[track_caller]
    pub fn sum(&self, name: &str, label_values: &[&str]) -> f64 {
        let samples = self.0.lines().filter(|line| {
            line.split(['{', ' ']).next() == Some(name)
                && label_values
                    .iter()
                    .all(|value| line.contains(&format!("=\"{value}\"")))
        });
        let values = samples.map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap());
        let Some(sum) = values.reduce(|a, b| a + b) else {
            panic!("no sample of {name} has the labels {label_values:?}");
        };
        sum
    }
}
