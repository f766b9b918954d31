/** The bits of statx(2)'s mask, which STATX carries unchanged. */
export const StatxMask = { BASIC_STATS: 0x7ff, BTIME: 0x800, MNT_ID: 0x1000 } as const;
