/** The byte offset of each field of a layout, for DataView code that cannot afford a struct instance. */
export function offsetsOf<Offsets extends object>(layout: { getOffsets(): Offsets }): Readonly<Offsets> {
  return Object.freeze({ ...layout.getOffsets() });
}
