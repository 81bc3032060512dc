/* Copies protocol frames to the control process.
 *
 * It happens here, before the workers' rings, so that a storm which overruns them cannot
 * take BPDUs with it. The frame itself still goes to a worker, to be counted and captured. */
#pragma once
#include "maps.h"

#define BRIDGE_GROUP 0x0000c28001ULL
#define LINK_LOCAL_BITS 0xf0ffffffffffULL
#define MILLISECOND 1000000ULL
#define NOT_PUNTED PUNT_KINDS

static __always_inline __u32 snoop_kind(enum hook hook, void *ctx, const struct frame *frame)
{
	__u8 protocol;

	if (frame->type == ETH_P_IP && load(hook, ctx, frame->payload + 9, &protocol, 1))
		return protocol == IPPROTO_IGMP || protocol == IPPROTO_PIM ? PUNT_SNOOP : NOT_PUNTED;
	/* MLD always comes behind a hop-by-hop header, which is number 0. */
	if (frame->type == ETH_P_IPV6 && load(hook, ctx, frame->payload + 6, &protocol, 1))
		return protocol == 0 || protocol == IPPROTO_PIM ? PUNT_SNOOP : NOT_PUNTED;
	return NOT_PUNTED;
}

static __always_inline __u32 punt_kind(enum hook hook, void *ctx, struct shared *bridge,
				       const struct frame *frame)
{
	__u64 flags = READ(bridge->flags);
	__u16 saps;

	if (frame->dst == BRIDGE_GROUP) {
		if (flags & BRIDGE_FLOOD_BPDUS)
			return NOT_PUNTED;
		if (frame->type < ETH_P_802_3_MIN && load(hook, ctx, frame->payload, &saps, 2) &&
		    saps == 0x4242)
			return PUNT_BPDU;
	}
	if ((frame->dst & LINK_LOCAL_BITS) == BRIDGE_GROUP) {
		if (frame->type == ETH_P_PAUSE || frame->type == ETH_P_SLOW || frame->type == ETH_P_PAE)
			return PUNT_OTHER;
		return frame->type == ETH_P_IP ? PUNT_LMP : PUNT_DISCOVERY;
	}
	if (frame->dst == READ(bridge->discovery_mac))
		return PUNT_DISCOVERY;
	return flags & BRIDGE_SNOOPING ? snoop_kind(hook, ctx, frame) : NOT_PUNTED;
}

/* A token bucket in one word: the time at which the bucket will be full again. */
static __always_inline bool within_limit(__u64 *clock, __u32 kind)
{
	bool bursty = kind == PUNT_SNOOP || kind == PUNT_LMP;
	__u64 interval = bursty ? MILLISECOND : 5 * MILLISECOND, burst = bursty ? 512 : 100;
	__u64 now = bpf_ktime_get_coarse_ns(), full_at = READ(*clock);

	if (full_at < now)
		full_at = now;
	if (full_at - now >= burst * interval)
		return false;
	*clock = full_at + interval;
	return true;
}

static __always_inline bool copy_up(enum hook hook, void *ctx, void *ring, __u32 port, __u32 kind,
				    const struct frame *frame)
{
	struct punt_record *record = bpf_ringbuf_reserve(ring, sizeof(*record), 0);
	__u64 len = frame->len;

	if (!record)
		return false;
	OPAQUE(len);
	if (len > PUNT_BYTES)
		len = PUNT_BYTES;
	if (len < ETH_HLEN || !load(hook, ctx, 0, record->frame, len)) {
		bpf_ringbuf_discard(record, 0);
		return false;
	}
	record->port = port;
	record->kind = kind;
	record->len = len;
	/* At TC the kernel has taken the tag out of the bytes; the reader puts it back. */
	record->tag_type = hook == HOOK_TC ? frame->tag_type : 0;
	record->tag_control = frame->tag_control;
	bpf_ringbuf_submit(record, 0);
	return true;
}

/* Returns whether the frame is one that ends at this bridge. */
static __always_inline bool punt(enum hook hook, void *ctx, struct ingress *in,
				 const struct frame *frame)
{
	__u32 kind = punt_kind(hook, ctx, in->bridge, frame);
	struct port_words *words = &in->lane->ports[in->port];

	if (kind >= PUNT_KINDS)
		return false;
	bool sent = within_limit(&in->bridge->punt_clocks[in->port][kind], kind) &&
		    copy_up(hook, ctx, kind == PUNT_BPDU ? (void *)&bpdu_ring : (void *)&punt_ring,
			    in->port, kind, frame);
	if (sent)
		words->punted[kind]++;
	else
		words->punts_limited[kind]++;
	return kind != PUNT_SNOOP;
}
