//! The OPEN BISPDU (6.2), and the checks of 7.20.2 that need no configuration.

use super::{
    attributes::kind::{LOCALLY_DEFINED_QOS, SECURITY},
    error::{ErrorPdu, OpenError},
    fields::{self, Reader},
};
use crate::idrp::nsap::Nsap;

pub const VERSION: u8 = 1;
const SMALLEST_MAX_PDU: u16 = 1024;
const CHECKSUM: u8 = 1;
const CHECKSUM_WITH_PASSWORD: u8 = 3;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Open {
    /// In seconds.
    pub hold_time: u16,
    pub max_pdu_size: u16,
    pub rdi: Nsap,
    pub confederations: Vec<Nsap>,
    pub authentication: u8,
}

pub fn authentication_code(password: Option<&str>) -> u8 {
    password.map_or(CHECKSUM, |_| CHECKSUM_WITH_PASSWORD)
}

pub fn confederations_field(list: &[Nsap]) -> Vec<u8> {
    [vec![list.len() as u8], fields::rdis(list)].concat()
}

impl Open {
    pub(super) fn parse(body: &[u8]) -> Result<Self, ErrorPdu> {
        let mut body = Reader(body);
        let (Some(VERSION), Some(hold_time), Some(max_pdu_size)) =
            (body.u8(), body.u16(), body.u16())
        else {
            return Err(OpenError::Version.with(&[0, VERSION]));
        };
        if max_pdu_size < SMALLEST_MAX_PDU {
            return Err(OpenError::MaxPduSize.with(&max_pdu_size.to_be_bytes()));
        }
        let start = body;
        let Some(rdi) = body.rdi() else {
            return Err(OpenError::PeerDomain.with(body.since(start)));
        };
        skip_ribs(&mut body).ok_or(OpenError::RibAttributes.with(&[]))?;
        let malformed = OpenError::Confederations.with(body.0);
        let confederations = body.rdis().ok_or(malformed)?;
        let Some(authentication @ (CHECKSUM | CHECKSUM_WITH_PASSWORD)) = body.u8() else {
            return Err(OpenError::AuthenticationCode.with(&[]));
        };
        Ok(Self {
            hold_time,
            max_pdu_size,
            rdi,
            confederations,
            authentication,
        })
    }

    pub(super) fn emit(&self) -> Vec<u8> {
        let only_the_default_rib = [0];
        [
            &[VERSION][..],
            &self.hold_time.to_be_bytes(),
            &self.max_pdu_size.to_be_bytes(),
            &fields::short(self.rdi.as_bytes()),
            &only_the_default_rib,
            &confederations_field(&self.confederations),
            &[self.authentication],
        ]
        .concat()
    }

    /// Holds a peer's OPEN against ours and the domain that the peer is configured to be in.
    pub fn check(&self, ours: &Self, domain: Nsap) -> Result<(), ErrorPdu> {
        let within = |a: &[Nsap], b: &[Nsap]| a.iter().all(|rdi| b.contains(rdi));
        let (theirs, own) = (&self.confederations, &ours.confederations);
        if self.rdi != domain {
            Err(OpenError::PeerDomain.with(&fields::short(self.rdi.as_bytes())))
        } else if self.authentication != ours.authentication {
            Err(OpenError::Authentication.with(&[]))
        } else if self.rdi == ours.rdi && !(within(theirs, own) && within(own, theirs)) {
            Err(OpenError::Confederations.with(&confederations_field(theirs)))
        } else {
            Ok(())
        }
    }
}

/// A peer may offer more RIBs; we share only the default one.
fn skip_ribs(body: &mut Reader) -> Option<()> {
    for _rib in 0..body.u8()? {
        for _attribute in 0..body.u8()? {
            if let SECURITY | LOCALLY_DEFINED_QOS = body.u8()? {
                body.long()?;
            }
        }
    }
    Some(())
}
