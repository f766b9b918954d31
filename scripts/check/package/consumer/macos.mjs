Object.defineProperties(process, { platform: { value: "darwin" }, arch: { value: "arm64" } });
