/* Trestle's programs. No frame gets past them to the machine's own stack. */
#include "filters.h"
#include "tc.h"
#include "xdp.h"

/* The kernel gives some helpers only to programs under a GPL-compatible licence. */
char LICENSE[] SEC("license") = "Dual MIT/GPL";

SEC("xdp.frags")
int nic_ingress(struct xdp_md *ctx)
{
	return xdp_switch(ctx, false);
}

/* A placeholder: src/veth.rs turns this call into one to bpf_xdp_metadata_rx_vlan_tag. */
static int (*const read_offloaded_tag)(struct xdp_md *, __be16 *, __u16 *) = (void *)0x7e57;

/* A veth host may keep the outer tag beside the bytes, so first put it where a wire has it. */
SEC("xdp.frags")
int veth_ingress(struct xdp_md *ctx)
{
	__be16 type = 0;
	__u16 control = 0;

	if (!read_offloaded_tag(ctx, &type, &control) &&
	    !(move_addresses(ctx, -TAG_LEN) && write_tag(ctx, type, control)))
		return XDP_ABORTED;
	return xdp_switch(ctx, true);
}

/* The far end of a private pair. Its ifindex says which port it serves. */
SEC("xdp.frags")
int pair_ingress(struct xdp_md *ctx)
{
	struct ingress in;

	return enter(&in, ctx->ingress_ifindex - PAIR_IFINDEX_BASE) ? to_worker(&in, 0) : XDP_DROP;
}

SEC("classifier")
int tc_ingress(struct __sk_buff *skb)
{
	return tc_switch(skb, FROM_PORT);
}

/* Keeps the machine's own stack off a port. AF_XDP and XDP transmit below this hook. */
SEC("classifier")
int egress_guard(struct __sk_buff *skb)
{
	if (skb->mark != OUR_MARK)
		return readmit_from_ifb(skb);
	skb->mark = 0;
	skb->tc_index = leaving(skb);
	return TC_ACT_UNSPEC;
}
