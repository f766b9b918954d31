// Where the bucket and its keys are found. Locations are only worked out here: no call goes to one that is not ours.
import { writeFileSync } from "node:fs";
import { describe, expect, test, vi } from "vitest";
import { KEYS } from "../../scripts/s3/keys.ts";
import { Keyring } from "../../src/backends/s3/credentials.ts";
import { locate } from "../../src/backends/s3/location.ts";
import { profileSource, readProfile } from "../../src/backends/s3/profile.ts";
import { OptionError } from "../../src/index.ts";
import { scratchDirectory } from "../support/mounts.ts";
import { bucketOn, imitationForTest } from "./support.ts";

function filesWith(credentials, config = "") {
  const directory = scratchDirectory();
  writeFileSync(`${directory}/credentials`, credentials);
  writeFileSync(`${directory}/config`, config);
  return { AWS_SHARED_CREDENTIALS_FILE: `${directory}/credentials`, AWS_CONFIG_FILE: `${directory}/config` };
}

const keyringOf = (variables, access = {}) => new Keyring(access, profileSource(access.profile, variables), variables);
const locationOf = (url, access = {}, variables = filesWith("")) =>
  locate(url, access, variables, readProfile(profileSource(access.profile, variables)));
const pair = (id, secret = "SECRET") => `aws_access_key_id = ${id}\naws_secret_access_key = ${secret}\n`;

function expectRefusal(attempt, message) {
  expect(attempt).toThrow(OptionError);
  expect(attempt).toThrow(message);
  expect(attempt).not.toThrow("SECRET!");
}

describe("A location", () => {
  test.each([
    ["s3://data", {}, "https://data.s3.us-east-1.amazonaws.com/", ""],
    ["s3://data/a b/c", { region: "cn-north-1" }, "https://data.s3.cn-north-1.amazonaws.com.cn/", "a b/c/"],
    ["s3://a.b/c/", { region: "eu-west-1" }, "https://s3.eu-west-1.amazonaws.com/a.b", "c/"],
    ["s3://data/%41?#", { endpoint: "http://[::1]:9000/s3/" }, "http://[::1]:9000/s3/data", "%41?#/"],
    ["s3://data/", { endpoint: "https://s3.example", addressing: "virtual" }, "https://data.s3.example/", ""],
  ])("of %s with %j", (url, access, href, prefix) => {
    const location = locationOf(url, access);
    expect([location.url.href, location.prefix]).toEqual([href, prefix]);
  });

  test("comes from an option, then a variable, then the profile", () => {
    const files = filesWith(
      "",
      "[default]\nregion = filed\nendpoint_url = http://general\n[profile p]\nservices = local\nendpoint_url = http://general\ns3 =\n  addressing_style = virtual\n[services local]\nsts =\n  endpoint_url = http://sts\ns3 =\n  endpoint_url = http://special\n",
    );
    const summary = (access, variables) => {
      const { url, region } = locationOf("s3://b", access, { ...files, ...variables });
      return `${url.host} ${region}`;
    };
    const general = { AWS_ENDPOINT_URL: "http://all", AWS_DEFAULT_REGION: "old" };
    const special = { ...general, AWS_ENDPOINT_URL_S3: "http://s3", AWS_REGION: "new" };
    expect(summary({}, { AWS_REGION: "", AWS_ENDPOINT_URL: "" })).toBe("general filed");
    expect(summary({}, { AWS_PROFILE: "p" })).toBe("b.special us-east-1");
    expect(summary({}, general)).toBe("all old");
    expect(summary({}, special)).toBe("s3 new");
    expect(summary({ endpoint: "http://given", region: "given" }, special)).toBe("given given");
  });

  test.each([
    ["s3://", {}, "Name a bucket"],
    ["s3:/data", {}, "Name a bucket"],
    ["s3://../data", {}, "Name a bucket"],
    ["s3://id:SECRET!/more@data", {}, "AWS_SECRET_ACCESS_KEY"],
    ["s3://data//a", {}, "no part that is empty"],
    ["s3://data/a/..", {}, "no part that is empty"],
    [`s3://data/${"é".repeat(512)}`, {}, "1024 bytes"],
    ["s3://data", { endpoint: "" }, "starts with https://"],
    ["s3://data", { endpoint: "localhost:9000" }, "starts with https://"],
    ["s3://data", { endpoint: "http://id:SECRET!@host" }, "no user"],
    ["s3://data", { endpoint: "http://id:1/SECRET!@host" }, "no user"],
    ["s3://data", { endpoint: "http://host?key=SECRET!" }, "no user"],
    ["s3://data", { region: "elsewhere.example/" }, "is no region"],
    ["s3://data", { endpoint: "http://127.0.0.1", addressing: "virtual" }, "addressing=path"],
  ])("%# is refused", (url, access, message) => expectRefusal(() => locationOf(url, access), message));
});

describe("Keys", () => {
  test("come from the option, then a named profile, then the variables, then the usual profile", async () => {
    const files = filesWith(
      `[default]\n${pair("usual")}[both]\n${pair("wins")}`,
      `[profile both]\n${pair("loses")}[profile "my work"]\n${pair("work")}`,
    );
    const id = async (variables, access) => (await keyringOf({ ...files, ...variables }, access).current()).accessKeyId;
    const set = { AWS_ACCESS_KEY_ID: "set", AWS_SECRET_ACCESS_KEY: "x", AWS_PROFILE: "both" };
    expect(await id({ AWS_ACCESS_KEY_ID: "" })).toBe("usual");
    expect(await id({ AWS_PROFILE: "both" })).toBe("wins");
    expect(await id(set)).toBe("set");
    expect(await id(set, { profile: "my work" })).toBe("work");
    expect(await id(set, { profile: "both", credentials: KEYS })).toBe(KEYS.accessKeyId);
  });

  const plain = `[default]\n${pair("ID", "a/b+c=#d")}`;
  test.each([
    ["CRLF and a byte order mark", `\ufeff${plain.replaceAll("\n", "\r\n")}`],
    ["UTF-16", Buffer.from(`\ufeff${plain}`, "utf16le")],
    ["comments", `# one\n; two\n${plain.replaceAll("\n", " # three\n")}`],
    ["capitals, colons and quotes", `[ default ]\nAWS_ACCESS_KEY_ID: 'ID'\naws_secret_access_key="a/b+c=#d"`],
    ["indentation", plain.replaceAll("aws", "\taws")],
    ["an empty value and a group", plain.replace("\n", "\nregion =\ns3 =\n  aws_access_key_id = no\n")],
    ["a value of two lines", `${plain}note = one\n  and two\n`],
    ["a profile in two places", plain.replace("aws_secret", "[other]\n[default]\naws_secret")],
  ])("are read from a file with %s", async (_, content) => {
    expect(await keyringOf(filesWith(content)).current()).toEqual({ accessKeyId: "ID", secretAccessKey: "a/b+c=#d" });
  });

  test.each([
    ["", {}, "There are no S3 credentials"],
    [plain, { AWS_PROFILE: "absent" }, 'profile "absent" is in neither'],
    [plain, { AWS_SECRET_ACCESS_KEY: "SECRET!" }, "access key id is missing from the variables"],
    [plain, { AWS_ACCESS_KEY_ID: "id", AWS_SECRET_ACCESS_KEY: "SECRET!\nx" }, "one line of ASCII"],
    [plain, { AWS_CONFIG_FILE: "/" }, "EISDIR"],
    [plain, { AWS_CONFIG_FILE: "/dev/zero" }, "over 1 MiB"],
    ["[default]\naws_access_key_id = id", {}, "secret access key is missing"],
    ["[default]\n\nSECRET!", {}, /Line 3 of .*credentials must be "name = value"/],
    [pair("id", "SECRET!"), {}, /Line 1 of .* must be a heading/],
    [`${plain}role_arn = x`, {}, "role_arn"],
    ["[default]\ncredential_process = SECRET!", {}, "credential_process"],
    ["[default]\nservices = absent", {}, "lacks [services absent]"],
  ])("%# are refused, and not shown", (content, variables, message) => {
    expectRefusal(() => keyringOf({ ...filesWith(content), ...variables }), message);
  });

  test("are asked of a provider once for many calls, and again before they expire", async ({ onTestFinished }) => {
    vi.useFakeTimers();
    onTestFinished(() => vi.useRealTimers());
    const credentials = vi.fn(async () => ({ ...KEYS, expiration: new Date(Date.now() + 3_600_000) }));
    const keyring = keyringOf(filesWith(""), { credentials });
    const [first] = await Promise.all([keyring.current(), keyring.current()]);
    await vi.advanceTimersByTimeAsync(3_000_000);
    await keyring.current();
    expect(credentials).toHaveBeenCalledTimes(1);

    credentials.mockRejectedValueOnce(new Error("down")).mockRejectedValueOnce(new Error("still down"));
    await vi.advanceTimersByTimeAsync(400_000);
    expect(await keyring.current()).toBe(first);
    await vi.advanceTimersByTimeAsync(400_000);
    await expect(keyring.current()).rejects.toMatchObject({ code: "EAGAIN", message: expect.stringMatching("still") });
    expect((await keyring.current()).expiration.getTime()).toBe(Date.now() + 3_600_000);
  });

  test("are read again from the profile when the server refuses them", async () => {
    const server = await imitationForTest();
    const bucket = await bucketOn(server);
    const files = filesWith(`[default]\n${pair("old")}aws_session_token = one`);
    const store = bucket.store("", {}, files);
    server.secrets = { old: "SECRET", new: "other" };
    await store.list({ prefix: "" });
    server.secrets.old = "expired";
    await expect(store.list({ prefix: "" })).rejects.toThrow("ExpiredToken. Renew the credentials.");
    writeFileSync(files.AWS_SHARED_CREDENTIALS_FILE, `[default]\n${pair("new", "other")}aws_session_token = two`);
    expect(await store.head({ key: "a" })).toBeUndefined();
    expect(bucket.proxy.calls.map(({ headers }) => headers["x-amz-security-token"]).join()).toBe("one,one,one,two");
  });
});
