/** The flags of renameat2(2), which RENAME2 carries unchanged. */
export const RenameFlag = { NOREPLACE: 1, EXCHANGE: 2, WHITEOUT: 4 } as const;
