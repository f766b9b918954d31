/** What the test servers accept. The secret is one that a search for leaks cannot find by chance. */
export const KEYS = { accessKeyId: "TESTKEYID", secretAccessKey: "test/secret+0123456789" };

/** The variables that give a program these keys, and hide the AWS settings of whoever runs it. */
export function environmentWithKeys(): NodeJS.ProcessEnv {
  const inherited = Object.keys(process.env).filter((name) => /^(AWS|RCLONE)|_proxy$/i.test(name));
  return {
    ...Object.fromEntries(inherited.map((name) => [name, undefined])),
    AWS_ACCESS_KEY_ID: KEYS.accessKeyId,
    AWS_SECRET_ACCESS_KEY: KEYS.secretAccessKey,
    AWS_CONFIG_FILE: "/dev/null",
    AWS_SHARED_CREDENTIALS_FILE: "/dev/null",
    AWS_EC2_METADATA_DISABLED: "true",
  };
}
