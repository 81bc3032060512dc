//! Goes from agent to agent.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    net::{IpAddr, SocketAddr},
    time::Duration,
};

use anyhow::Context;
use tokio::task::JoinSet;

use super::{
    Credentials, Map, Prefix, merge,
    poll::{Failure, poll},
    view::View,
};

const AGENTS_AT_ONCE: usize = 16;
/// Neighbours can make up addresses without end.
const MAX_AGENTS: usize = 4096;

pub(super) type Answers = BTreeMap<SocketAddr, Result<View, Failure>>;

/// How to map a network.
#[non_exhaustive]
pub struct Survey {
    pub start: Vec<SocketAddr>,
    pub credentials: Credentials,
    /// Neighbours' addresses are followed only inside these.
    pub allow: Vec<Prefix>,
    /// For each request.
    pub timeout: Duration,
    pub retries: u32,
}

/// Told each time an agent is done with.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Progress {
    pub agent: SocketAddr,
    pub answered: bool,
    pub done: usize,
    /// Grows as neighbours are found.
    pub total: usize,
}

impl Survey {
    pub fn new(start: Vec<SocketAddr>, credentials: Credentials) -> Self {
        Self {
            start,
            credentials,
            allow: Vec::new(),
            timeout: Duration::from_secs(2),
            retries: 1,
        }
    }

    /// An agent that fails is marked on the map, and is no error.
    pub fn run(&self, progress: impl FnMut(Progress)) -> anyhow::Result<Map> {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .context("cannot start the SNMP client")?;
        let answers = runtime.block_on(self.crawl(progress))?;
        Ok(merge::merge(&answers, |address| self.allows(address)))
    }

    fn allows(&self, address: IpAddr) -> bool {
        self.allow.iter().any(|prefix| prefix.allows(address))
    }

    async fn crawl(&self, mut progress: impl FnMut(Progress)) -> anyhow::Result<Answers> {
        let mut known = BTreeSet::new();
        let mut waiting: VecDeque<_> = self
            .start
            .iter()
            .copied()
            .filter(|&agent| known.insert(agent))
            .collect();
        let mut chassis_read = BTreeSet::new();
        let mut polls = JoinSet::new();
        let mut answers = Answers::new();
        loop {
            while polls.len() < AGENTS_AT_ONCE
                && let Some(agent) = waiting.pop_front()
            {
                let reading = poll(agent, self.credentials.clone(), self.timeout, self.retries);
                polls.spawn(async move { (agent, reading.await) });
            }
            let Some(finished) = polls.join_next().await else {
                return Ok(answers);
            };
            let (agent, tables) = finished?;
            let answer = tables.map(|tables| View::new(&tables));
            if let Ok(view) = &answer {
                chassis_read.extend(view.identities.iter().cloned());
                let unread = view
                    .sightings
                    .iter()
                    .filter(|sighting| !chassis_read.contains(&sighting.chassis));
                for &address in unread.flat_map(|sighting| &sighting.addresses) {
                    // No discovery protocol tells the UDP port, so take the network to use one.
                    let next = SocketAddr::new(address, agent.port());
                    if self.allows(address) && known.len() < MAX_AGENTS && known.insert(next) {
                        waiting.push_back(next);
                    }
                }
            }
            progress(Progress {
                agent,
                answered: answer.is_ok(),
                done: answers.len() + 1,
                total: known.len(),
            });
            answers.insert(agent, answer);
        }
    }
}
