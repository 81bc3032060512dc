//! Network interfaces, over netlink.

use std::{
    ffi::CStr,
    io,
    net::IpAddr,
    os::fd::{AsRawFd, BorrowedFd},
};

use netlink_bindings::{
    netdev, rt_addr,
    rt_link::{self, Ifinfomsg, IterableLinkAttrs},
    traits::Pusher,
    utils::{finalize_nested_header, push_nested_header},
};
use netlink_socket2::{NetlinkSocket, ReplyError};

use crate::Mac;

const VETH_INFO_PEER: u16 = 1;
const USABLE: u32 = (libc::IFF_UP | libc::IFF_LOWER_UP | libc::IFF_RUNNING) as u32;

#[derive(Debug, Clone)]
pub struct Interface {
    pub index: u32,
    pub name: String,
    pub mac: Mac,
    pub mtu: u32,
    pub ethernet: bool,
    pub admin_up: bool,
    pub link_up: bool,
    pub carrier_changes: u32,
    /// Empty for a physical device.
    pub kind: String,
    pub alias: String,
    /// The bridge or bond that it is part of.
    pub master: Option<u32>,
    pub has_xdp: bool,
    /// Whether frames wait in a queueing discipline, which may be shaping them.
    pub has_qdisc: bool,
    /// A veth's other end, and its namespace if that is not ours.
    pub peer: Option<(u32, Option<i32>)>,
    pub tx_dropped: u64,
    /// Frames that a NIC had no buffer for.
    pub rx_missed: u64,
}

impl Interface {
    pub(super) fn read(header: &Ifinfomsg, attributes: &IterableLinkAttrs<'_>) -> Self {
        let text = |text: Option<&CStr>| text.unwrap_or_default().to_string_lossy().into_owned();
        Self {
            index: header.ifi_index as u32,
            name: text(attributes.get_ifname().ok()),
            mac: attributes
                .get_address()
                .ok()
                .and_then(|bytes| bytes.try_into().ok())
                .map(Mac)
                .unwrap_or_default(),
            mtu: attributes.get_mtu().unwrap_or(0),
            ethernet: header.ifi_type == libc::ARPHRD_ETHER,
            admin_up: header.ifi_flags & libc::IFF_UP as u32 != 0,
            link_up: header.ifi_flags & USABLE == USABLE,
            carrier_changes: attributes.get_carrier_changes().unwrap_or(0),
            kind: text(
                attributes
                    .get_linkinfo()
                    .and_then(|info| info.get_kind())
                    .ok(),
            ),
            alias: text(attributes.get_ifalias().ok()),
            master: attributes.get_master().ok(),
            has_xdp: attributes
                .get_xdp()
                .and_then(|xdp| xdp.get_attached())
                .is_ok_and(|mode| mode != 0),
            has_qdisc: attributes
                .get_qdisc()
                .is_ok_and(|qdisc| qdisc != c"noqueue"),
            peer: attributes
                .get_link()
                .ok()
                .map(|index| (index, attributes.get_link_netnsid().ok())),
            rx_missed: attributes
                .get_stats64()
                .map_or(0, |statistics| statistics.rx_missed_errors),
            tx_dropped: attributes
                .get_stats64()
                .map_or(0, |statistics| statistics.tx_dropped),
        }
    }

    pub fn is_veth(&self) -> bool {
        self.kind == "veth"
    }
}

/// What a driver says it can do with XDP, as it is set up now.
#[derive(Debug, Clone, Copy, Default)]
pub struct XdpFeatures {
    pub native: bool,
    pub zero_copy: bool,
    /// It sends frames that XDP redirects to it. A veth does only if its peer has XDP or GRO.
    pub redirect_target: bool,
    pub redirect_target_for_long_frames: bool,
}

/// One end of a veth pair to create.
#[derive(Default, Clone, Copy)]
pub struct VethEnd<'a> {
    /// The kernel puts a free number in place of `%d`.
    pub name: &'a str,
    /// 0 lets the kernel choose.
    pub index: u32,
    pub namespace: Option<BorrowedFd<'a>>,
    /// Given at creation, since udev replaces an address that the kernel drew.
    pub mac: Option<Mac>,
}

/// The interfaces of the network namespace in which this is first used.
#[derive(Default)]
pub struct Links(pub(super) NetlinkSocket);

fn header(index: u32) -> Ifinfomsg {
    Ifinfomsg {
        ifi_index: index as i32,
        ..Default::default()
    }
}

fn found(
    reply: Result<(Ifinfomsg, IterableLinkAttrs<'_>), ReplyError>,
) -> io::Result<Option<Interface>> {
    match reply {
        Ok((header, attributes)) => Ok(Some(Interface::read(&header, &attributes))),
        Err(error) if error.as_io_error().raw_os_error() == Some(libc::ENODEV) => Ok(None),
        Err(error) => Err(error.into()),
    }
}

impl Links {
    pub fn named(&mut self, name: &str) -> io::Result<Option<Interface>> {
        if name.is_empty() || name.len() >= libc::IFNAMSIZ || name.contains('\0') {
            return Ok(None);
        }
        let mut request = rt_link::Request::new().op_getlink_do(&header(0));
        request.encode().push_ifname_bytes(name.as_bytes());
        found(self.0.request(&request)?.recv_one())
    }

    pub fn numbered(
        &mut self,
        index: u32,
        namespace: Option<i32>,
    ) -> io::Result<Option<Interface>> {
        let mut request = rt_link::Request::new().op_getlink_do(&header(index));
        if let Some(namespace) = namespace {
            request.encode().push_target_netnsid(namespace);
        }
        found(self.0.request(&request)?.recv_one())
    }

    pub fn peer_of(&mut self, veth: &Interface) -> io::Result<Option<Interface>> {
        veth.peer
            .filter(|_| veth.is_veth())
            .map_or(Ok(None), |(index, namespace)| {
                self.numbered(index, namespace)
            })
    }

    pub fn all(&mut self) -> io::Result<Vec<Interface>> {
        let request = rt_link::Request::new().op_getlink_dump(&header(0));
        let (mut replies, mut interfaces) = (self.0.request(&request)?, Vec::new());
        while let Some((header, attributes)) = replies.recv().transpose()? {
            interfaces.push(Interface::read(&header, &attributes));
        }
        Ok(interfaces)
    }

    /// Not the IPv6 link-local address, which every interface gives itself.
    pub fn addresses(&mut self, index: u32) -> io::Result<Vec<IpAddr>> {
        let request = rt_addr::Request::new().op_getaddr_dump(&Default::default());
        let (mut replies, mut addresses) = (self.0.request(&request)?, Vec::new());
        while let Some((header, attributes)) = replies.recv().transpose()? {
            addresses.extend(
                attributes
                    .get_address()
                    .ok()
                    .filter(|_| header.ifa_index == index),
            );
        }
        addresses.retain(
            |address| !matches!(address, IpAddr::V6(address) if address.is_unicast_link_local()),
        );
        Ok(addresses)
    }

    pub fn xdp_features(&mut self, index: u32) -> XdpFeatures {
        let mut request = netdev::Request::new().op_dev_get_do();
        request.encode().push_ifindex(index);
        let reply = self
            .0
            .request(&request)
            .ok()
            .and_then(|mut reply| reply.recv_one().ok()?.get_xdp_features().ok());
        let has = |feature: netdev::XdpAct| reply.unwrap_or(0) & feature as u64 != 0;
        XdpFeatures {
            native: has(netdev::XdpAct::Redirect),
            zero_copy: has(netdev::XdpAct::XskZerocopy),
            redirect_target: has(netdev::XdpAct::NdoXmit),
            redirect_target_for_long_frames: has(netdev::XdpAct::NdoXmitSg),
        }
    }

    pub fn set_up(&mut self, index: u32, up: bool) -> io::Result<()> {
        let flag = libc::IFF_UP as u32;
        let header = Ifinfomsg {
            ifi_flags: if up { flag } else { 0 },
            ifi_change: flag,
            ..header(index)
        };
        Ok(self
            .0
            .request(&rt_link::Request::new().op_setlink_do(&header))?
            .recv_ack()?)
    }

    pub fn set_mtu(&mut self, index: u32, mtu: u32) -> io::Result<()> {
        let mut request = rt_link::Request::new().op_setlink_do(&header(index));
        request.encode().push_mtu(mtu);
        Ok(self.0.request(&request)?.recv_ack()?)
    }

    pub fn set_alias(&mut self, index: u32, alias: &str) -> io::Result<()> {
        let mut request = rt_link::Request::new().op_setlink_do(&header(index));
        request.encode().push_ifalias_bytes(alias.as_bytes());
        Ok(self.0.request(&request)?.recv_ack()?)
    }

    pub fn delete(&mut self, index: u32) -> io::Result<()> {
        Ok(self
            .0
            .request(&rt_link::Request::new().op_dellink_do(&header(index)))?
            .recv_ack()?)
    }

    /// Creates a pair with one queue each way, and returns the first end.
    pub fn create_veth(
        &mut self,
        first: VethEnd<'_>,
        second: VethEnd<'_>,
        mtu: u32,
    ) -> io::Result<Interface> {
        let describe = |end: VethEnd<'_>, bytes: &mut Vec<u8>| {
            let attributes =
                rt_link::PushLinkAttrs::new(bytes).push_ifname_bytes(end.name.as_bytes());
            let mut attributes = attributes
                .push_mtu(mtu)
                .push_num_rx_queues(1)
                .push_num_tx_queues(1);
            if let Some(mac) = end.mac {
                attributes = attributes.push_address(&mac.0);
            }
            if let Some(namespace) = end.namespace {
                attributes.push_net_ns_fd(namespace.as_raw_fd() as u32);
            }
        };
        let mut request = rt_link::Request::new()
            .set_create()
            .set_excl()
            .op_newlink_do(&header(first.index));
        describe(first, request.encode().as_vec_mut());
        {
            // The bindings have no veth attributes.
            let mut info = request.encode().nested_linkinfo().push_kind(c"veth");
            let bytes = info.as_vec_mut();
            let data = push_nested_header(bytes, libc::IFLA_INFO_DATA);
            let peer = push_nested_header(bytes, VETH_INFO_PEER);
            bytes.extend_from_slice(header(second.index).as_slice());
            describe(second, bytes);
            finalize_nested_header(bytes, peer);
            finalize_nested_header(bytes, data);
        }
        self.0.request(&request)?.recv_ack()?;
        self.named(first.name)?
            .ok_or_else(|| io::ErrorKind::NotFound.into())
    }
}
