//! Finds the channel and the TE link that a message is for.

use std::{
    net::{IpAddr, Ipv4Addr},
    time::Instant,
};

use trestle_dataplane::PortNo;

use super::{Channel, Event, Node, TeLink, Verdict};
use crate::lmp::{
    id::Id,
    wire::{Body, End, Kind, Message, frame, summary_error, verify_error},
};

impl Node {
    /// A message from a control channel.
    pub fn handle_datagram(&mut self, now: Instant, source: IpAddr, interface: u32, bytes: &[u8]) {
        self.out.now = now;
        let message = Message::parse(bytes).ok();
        let sender = message.as_ref().and_then(|message| match message.body {
            Body::Config { local, .. }
            | Body::ConfigAck { local, .. }
            | Body::ConfigNack { local, .. } => Some(local.node),
            _ => None,
        });
        let is_named = sender.is_some_and(|node| self.config.neighbor_ids().contains(&node));
        let candidates: Vec<_> = (self.channels.values())
            .filter(|channel| channel.admits(source, interface, is_named))
            .collect();
        let Some(first) = candidates.first() else {
            self.drops.unconfigured += 1;
            return;
        };
        let chosen = message
            .as_ref()
            .and_then(|it| choose(&candidates, &it.body));
        let id = chosen.unwrap_or(first).settings.local.channel;
        let is_welcome =
            chosen.is_some() && sender.is_none_or(|node| self.config.neighbor(node).is_on());

        let Some(message) = message else {
            self.drops.malformed += 1;
            return self.with_channel(id, |channel, _| channel.losses.errors_in += 1);
        };
        let kind = message.body.kind();
        self.with_channel(id, |it, _| it.counters.received(kind, bytes.len()));
        let was_used = is_welcome
            && match kind.is_for_channel() {
                true => self.handle_channel_message(id, &message, source),
                false => self.handle_link_message(id, message, bytes.len()),
            };
        if !was_used {
            self.drops.unexpected += 1;
            self.with_channel(id, |channel, _| channel.losses.discards_in += 1);
        }
    }

    fn handle_channel_message(&mut self, id: u32, message: &Message, source: IpAddr) -> bool {
        let was_used = self.with_channel(id, |channel, out| channel.handle(message, source, out));
        self.report_channel(id);
        let far_end = |channel: &Channel| {
            channel
                .peer
                .filter(|_| channel.is_running())
                .map(|it| it.end)
        };
        let claimed = far_end(&self.channels[&id]);
        let is_rival = |&(&other, it): &(&u32, &Channel)| {
            other != id && claimed.is_some() && far_end(it) == claimed
        };
        if let Some((&rival, _)) = self.channels.iter().find(is_rival) {
            self.with_channel(rival, Channel::bring_up);
        }
        was_used
    }

    fn handle_link_message(&mut self, channel: u32, message: Message, length: usize) -> bool {
        let neighbor = self.channels[&channel].neighbor();
        self.attach_te_links();
        let named = match &message.body {
            Body::BeginVerify { local, remote, .. } => Some((*local, *remote)),
            Body::LinkSummary(Ok(summary)) => Some((summary.local, summary.remote.nonzero())),
            Body::ChannelStatus { link, .. } | Body::ChannelStatusRequest { link, .. } => {
                Some((*link, None))
            }
            _ => None,
        };
        let found = match named {
            Some((theirs, ours)) => self.identify(neighbor, theirs, ours),
            None => (self
                .te_links_to(neighbor)
                .find(|link| link.expects(&message)))
            .map(|link| link.config.id),
        };
        let Some(id) = found else {
            return self.refuse(channel, &message);
        };
        let node = self.host.node_id;
        self.with_te_link(id, Some(channel), |link, out| {
            link.counters.received(message.body.kind(), length);
            link.handle(message, node, out);
        });
        true
    }

    /// Answers a request that is for no TE link here, if it has an answer.
    fn refuse(&mut self, channel: u32, message: &Message) -> bool {
        let links = Vec::new();
        let answer = match message.body {
            Body::BeginVerify { .. } => Body::BeginVerifyNack {
                local: None,
                error: verify_error::LINK_ID,
            },
            Body::LinkSummary(Ok(_)) => Body::LinkSummaryNack {
                error: summary_error::TE_LINK,
                links,
            },
            Body::LinkSummary(Err(error)) => Body::LinkSummaryNack { error, links },
            Body::EndVerify { verify_id } => Body::EndVerifyAck { verify_id },
            _ => return false,
        };
        self.with_channel(channel, |_, out| out.reply(message.id, answer));
        true
    }

    fn te_links_to(&self, neighbor: Option<Ipv4Addr>) -> impl Iterator<Item = &TeLink> {
        (self.te_links.values()).filter(move |it| it.neighbor == neighbor && !it.links.is_empty())
    }

    /// The TE link that the neighbour calls `theirs`, and believes we call `ours`.
    fn identify(
        &mut self,
        neighbor: Option<Ipv4Addr>,
        theirs: Id,
        ours: Option<Id>,
    ) -> Option<u32> {
        let theirs = theirs.nonzero()?;
        let links = || self.te_links_to(neighbor);
        let unclaimed = || links().filter(|link| link.remote_id().is_none());
        let id = (links().find(|link| Some(link.config.link_id()) == ours))
            .or_else(|| links().find(|link| link.remote_id() == Some(theirs)))
            .or_else(|| unclaimed().find(|link| link.config.link_id() == theirs))
            .or_else(|| only(unclaimed()))
            .or_else(|| only(links()).filter(|link| link.config.remote_id.is_some()))?
            .config
            .id;
        let link = self.te_links.get_mut(&id)?;
        let was_mismatched = link.mismatch.is_some();
        if link.identify(theirs, ours) {
            return Some(id);
        }
        if !was_mismatched {
            self.events.push_back(Event::TeLinkMismatch { id, theirs });
        }
        None
    }

    /// A frame from a data link.
    pub fn handle_frame(&mut self, now: Instant, port: PortNo, bytes: &[u8]) {
        let parsed = frame::unwrap(bytes).and_then(|it| Ok((Message::parse(it)?, it.len())));
        let owner = self
            .te_links
            .values()
            .find(|it| it.links.contains_key(&port));
        match (owner.map(|link| link.config.id), parsed) {
            (None, _) => self.drops.unconfigured += 1,
            (_, Err(_)) => self.drops.malformed += 1,
            (Some(owner), Ok((message, length))) => {
                if self
                    .handle_test(now, owner, port, &message, length)
                    .is_none()
                {
                    self.drops.unexpected += 1;
                }
            }
        }
    }

    fn handle_test(
        &mut self,
        now: Instant,
        owner: u32,
        port: PortNo,
        test: &Message,
        length: usize,
    ) -> Option<()> {
        let Body::Test { interface, .. } = test.body else {
            return None;
        };
        let te_link = self.te_links.get_mut(&owner)?;
        te_link.counters.received(Kind::Test, length);
        let link = te_link.links.get_mut(&port)?;
        link.counters.received += 1;
        let (link_id, local) = (
            te_link.config.link_id(),
            link.port.link_up.then(|| link.id())?,
        );

        let listener = self.te_links.values_mut().find(|it| it.expects(test))?;
        let verdict = match listener.config.id == owner {
            true => Verdict::Joined(interface),
            false => Verdict::Astray(interface),
        };
        if listener.handle_test(port, link_id, local, interface, now) {
            let link = self.te_links.get_mut(&owner)?.links.get_mut(&port)?;
            link.findings.receive = verdict;
            link.counters.receive_passed += 1;
        }
        Some(())
    }
}

fn only<T>(mut items: impl Iterator<Item = T>) -> Option<T> {
    items.next().filter(|_| items.next().is_none())
}

/// Several channels may join the same two addresses, and only their IDs tell them apart.
fn choose<'a>(channels: &[&'a Channel], body: &Body) -> Option<&'a Channel> {
    let find = |test: &dyn Fn(&Channel) -> bool| channels.iter().copied().find(|it| test(it));
    let far_end = |channel: &Channel| channel.peer.map(|peer| peer.end);
    let numbered = |channel: &Channel, end: End| channel.settings.local.channel == end.channel;
    let is_free = |channel: &Channel| !channel.is_running() && channel.settings.is_usable();
    match *body {
        Body::Config { local, .. } => find(&|it| far_end(it) == Some(local) && it.is_running())
            .or_else(|| find(&|it| far_end(it) == Some(local)))
            .or_else(|| find(&|it| numbered(it, local) && !it.is_running()))
            .or_else(|| find(&|it| is_free(it) && it.peer.is_none()))
            .or_else(|| find(&is_free)),
        Body::ConfigAck { remote, .. } | Body::ConfigNack { remote, .. } => {
            find(&|it| numbered(it, remote))
        }
        Body::Hello { channel, .. } => find(&|it| {
            it.negotiated().is_some() && far_end(it).is_some_and(|end| end.channel == channel)
        }),
        _ => find(&Channel::is_running),
    }
}
