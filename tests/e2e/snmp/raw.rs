//! An SNMPv2c manager inside the test, for more requests than `snmpset` could be started for.

use std::net::UdpSocket;

use crate::support::*;

pub const INTEGER: u8 = 0x02;
pub const OCTETS: u8 = 0x04;
pub const NULL: u8 = 0x05;
pub const OID: u8 = 0x06;
pub const COUNTER32: u8 = 0x41;
pub const GAUGE: u8 = 0x42;
pub const TIME_TICKS: u8 = 0x43;
pub const COUNTER64: u8 = 0x46;
const SEQUENCE: u8 = 0x30;
const END_OF_MIB_VIEW: u8 = 0x82;
const GET_NEXT: u8 = 0xa1;
const SET: u8 = 0xa3;

/// A BER tag and its content.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Value(pub u8, pub Vec<u8>);

pub type Variable = (Vec<u32>, Value);

impl Value {
    pub fn number(tag: u8, number: i64) -> Self {
        let bits = 65 - (number ^ number >> 63).leading_zeros() as usize;
        Self(tag, number.to_be_bytes()[8 - bits.div_ceil(8)..].to_vec())
    }

    fn oid(arcs: &[u32]) -> Self {
        let mut content = vec![(arcs[0] * 40 + arcs[1]) as u8];
        for arc in &arcs[2..] {
            let leading = [28, 21, 14, 7].map(|shift| arc >> shift);
            let leading = leading.into_iter().filter(|&bits| bits != 0);
            content.extend(leading.map(|bits| bits as u8 | 0x80));
            content.push(*arc as u8 & 0x7f);
        }
        Self(OID, content)
    }

    fn arcs(&self) -> Vec<u32> {
        let first = u32::from(self.1[0]);
        let arc =
            |octets: &[u8]| (octets.iter()).fold(0, |arc, it| arc << 7 | u32::from(it & 0x7f));
        let rest = self.1[1..].split_inclusive(|&octet| octet < 0x80).map(arc);
        [first / 40, first % 40].into_iter().chain(rest).collect()
    }

    fn of_parts(tag: u8, parts: impl IntoIterator<Item = Self>) -> Self {
        Self(tag, parts.into_iter().flat_map(Self::encode).collect())
    }

    fn encode(self) -> Vec<u8> {
        let length = match self.1.len() {
            short @ ..0x80 => vec![short as u8],
            long @ ..0x100 => vec![0x81, long as u8],
            longer => vec![0x82, (longer >> 8) as u8, longer as u8],
        };
        [vec![self.0], length, self.1].concat()
    }
}

/// The values that follow one another in `octets`.
fn decode(mut octets: &[u8]) -> Vec<Value> {
    let mut values = Vec::new();
    while let [tag, first, rest @ ..] = octets {
        let (length, rest) = match first.checked_sub(0x80) {
            None => (usize::from(*first), rest),
            Some(size) => {
                let (length, rest) = rest.split_at(size.into());
                (unsigned(length), rest)
            }
        };
        values.push(Value(*tag, rest[..length].to_vec()));
        octets = &rest[length..];
    }
    values
}

fn unsigned(octets: &[u8]) -> usize {
    (octets.iter()).fold(0, |number, &octet| number << 8 | usize::from(octet))
}

pub fn arcs(oid: &str) -> Vec<u32> {
    oid.split('.').map(|arc| arc.parse().unwrap()).collect()
}

/// An error status of RFC 3416, and the place of the variable at fault, from 0.
pub type Refusal = (usize, usize);

/// It talks to `127.0.0.1:161` as `private`.
pub struct RawManager(UdpSocket);

impl RawManager {
    pub fn new(node: &Node) -> Self {
        let socket = node.enter(|| UdpSocket::bind("127.0.0.1:0")).unwrap();
        socket.connect("127.0.0.1:161").unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        Self(socket)
    }

    pub fn set(&self, variables: &[Variable]) -> Result<(), Refusal> {
        self.ask(SET, variables).map(drop)
    }

    pub fn next(&self, oid: &[u32]) -> Option<Variable> {
        let mut found = self
            .ask(GET_NEXT, &[(oid.into(), Value(NULL, vec![]))])
            .unwrap();
        found.pop().filter(|(_, value)| value.0 != END_OF_MIB_VIEW)
    }

    pub fn walk(&self) -> Vec<Variable> {
        std::iter::successors(self.next(&[1, 0]), |(oid, _)| self.next(oid)).collect()
    }

    fn ask(&self, kind: u8, variables: &[Variable]) -> Result<Vec<Variable>, Refusal> {
        let number = |number| Value::number(INTEGER, number);
        let bindings = variables
            .iter()
            .map(|(oid, value)| Value::of_parts(SEQUENCE, [Value::oid(oid), value.clone()]));
        let bindings = Value::of_parts(SEQUENCE, bindings);
        let pdu = Value::of_parts(kind, [number(1), number(0), number(0), bindings]);
        let message = [number(1), Value(OCTETS, b"private".into()), pdu];
        self.0
            .send(&Value::of_parts(SEQUENCE, message).encode())
            .unwrap();

        let mut reply = [0; 2000];
        let length = uninterrupted(|| self.0.recv(&mut reply))
            .unwrap_or_else(|error| panic!("no reply to {variables:?}: {error}"));
        let message = decode(&decode(&reply[..length])[0].1);
        let [_, status, index, bindings] = &decode(&message[2].1)[..] else {
            panic!("{message:?} is no response");
        };
        let variable = |binding: &Value| {
            let [name, value] = decode(&binding.1).try_into().unwrap();
            (name.arcs(), value)
        };
        match unsigned(&status.1) {
            0 => Ok(decode(&bindings.1).iter().map(variable).collect()),
            status => Err((status, unsigned(&index.1).saturating_sub(1))),
        }
    }
}
