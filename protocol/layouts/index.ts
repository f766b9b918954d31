// Every struct of protocol 7.45, with the kernel's field names. Reserved arrays are plain bytes.
export * from "./attributes.ts";
export * from "./connection.ts";
export * from "./device.ts";
export * from "./directories.ts";
export * from "./files.ts";
export * from "./notifications.ts";
