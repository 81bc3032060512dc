//! Reads one agent's tables over SNMP.

use std::{collections::BTreeMap, net::SocketAddr, time::Duration};

use anyhow::{Context, anyhow, bail};
use async_snmp::{
    Auth, AuthProtocol, Client, ErrorKind, Oid, OidOrdering, PrivProtocol, Retry, UsmConfig, Value,
    WalkOptions,
};

use super::view::{ENTITY_SUBTREES, PTOPO_CONNECTIONS, SUBTREES};
use crate::text::printable;

/// These bound what an agent that never stops answering can cost.
const MAX_VALUES_IN_A_SUBTREE: usize = 100_000;
const LONGEST_POLL: Duration = Duration::from_secs(300);

/// What a survey shows to every agent.
#[derive(Clone)]
pub struct Credentials(Auth);

impl Credentials {
    /// SNMPv2c.
    pub fn community(community: &str) -> Self {
        Self(Auth::v2c(community.to_owned()))
    }

    /// SNMPv3. `auth` and `privacy` are each a protocol's name and a password.
    pub fn user(
        name: &str,
        auth: Option<(&str, &str)>,
        privacy: Option<(&str, &str)>,
    ) -> anyhow::Result<Self> {
        let user = UsmConfig::new(name.to_owned());
        let Some((protocol, password)) = auth else {
            if privacy.is_some() {
                bail!("privacy needs authentication; give an authentication password too");
            }
            return Ok(Self(user.into()));
        };
        let protocol: AuthProtocol = protocol.parse().map_err(|error| anyhow!("{error}"))?;
        let user = match privacy {
            None => user.auth(protocol, password),
            Some((cipher, secret)) => {
                let cipher: PrivProtocol = cipher.parse().map_err(|error| anyhow!("{error}"))?;
                user.auth_priv(protocol, password, cipher, secret)
            }
        };
        Ok(Self(
            user.context("these SNMPv3 credentials cannot be used")?
                .into(),
        ))
    }
}

/// What an agent returned, by OID.
#[derive(Debug, Default)]
pub struct Tables(pub BTreeMap<Vec<u32>, Value>);

impl Tables {
    pub fn get(&self, parts: &[&[u32]]) -> Option<&Value> {
        self.0.get(&parts.concat())
    }

    pub fn bytes(&self, parts: &[&[u32]]) -> Option<&[u8]> {
        self.get(parts)?
            .as_bytes()
            .filter(|bytes| !bytes.is_empty())
    }

    pub fn int(&self, parts: &[&[u32]]) -> Option<i32> {
        self.get(parts)?.as_i32()
    }

    /// The values under an OID, each with the rest of its own.
    pub fn under(&self, parts: &[&[u32]]) -> impl Iterator<Item = (&[u32], &Value)> + use<'_> {
        let prefix = parts.concat();
        self.0
            .range(prefix.clone()..)
            .map_while(move |(oid, value)| Some((oid.strip_prefix(prefix.as_slice())?, value)))
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Failure {
    Silent,
    Failed(String),
}

impl From<Box<async_snmp::Error>> for Failure {
    fn from(error: Box<async_snmp::Error>) -> Self {
        match error.kind() {
            ErrorKind::Timeout => Self::Silent,
            _ => Self::Failed(printable(&error.to_string()).into_owned()),
        }
    }
}

pub async fn poll(
    address: SocketAddr,
    credentials: Credentials,
    timeout: Duration,
    retries: u32,
) -> Result<Tables, Failure> {
    let reading = async {
        let retry = Retry::fixed(retries, Duration::ZERO)
            .map_err(|error| Failure::Failed(error.to_string()))?;
        let client = Client::builder(address, credentials.0)
            .request_timeout(timeout)
            .retry(retry)
            .connect()
            .await?;
        let mut tables = Tables::default();
        for subtree in SUBTREES {
            walk(&client, subtree, &mut tables).await?;
        }
        // On a large chassis these are long, and only PTOPO-MIB needs them.
        if tables.under(&[PTOPO_CONNECTIONS]).next().is_some() {
            for subtree in ENTITY_SUBTREES {
                walk(&client, subtree, &mut tables).await?;
            }
        }
        Ok(tables)
    };
    let too_long = |_| Failure::Failed(format!("still answering after {LONGEST_POLL:?}"));
    tokio::time::timeout(LONGEST_POLL, reading)
        .await
        .map_err(too_long)?
}

async fn walk(client: &Client, subtree: &[u32], tables: &mut Tables) -> Result<(), Failure> {
    // Agents often get the order of time-filtered rows wrong.
    let options = WalkOptions {
        ordering: OidOrdering::AllowNonIncreasing,
        result_limit: Some(MAX_VALUES_IN_A_SUBTREE),
        ..WalkOptions::default()
    };
    for binding in client
        .walk_with(Oid::from_slice(subtree), options)?
        .collect()
        .await?
    {
        tables.0.insert(binding.oid.arcs().to_vec(), binding.value);
    }
    Ok(())
}
