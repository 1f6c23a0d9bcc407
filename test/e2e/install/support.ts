import { execFile } from 'node:child_process';
import { cpSync, existsSync, symlinkSync } from 'node:fs';
import { devNull } from 'node:os';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';

export const MINUTES = 60_000;

// Given any credentials, the CDK command asks AWS's STS whose they are, and these tests must not talk to AWS.
export const NO_ACCOUNT = {
  ...Object.fromEntries(
    Object.keys(process.env).flatMap((name) => (name.startsWith('AWS_') ? [[name, undefined]] : [])),
  ),
  AWS_REGION: 'us-east-1',
  AWS_EC2_METADATA_DISABLED: 'true',
  AWS_CONFIG_FILE: devNull,
  AWS_SHARED_CREDENTIALS_FILE: devNull,
  CDK_DISABLE_VERSION_CHECK: 'true',
};

export async function runWith(variables, cwd, command, ...args) {
  // What `npm run` sets would tie the nested npm to this checkout.
  const own = /^npm_(package|lifecycle|command|config_local_prefix)/i;
  const inherited = Object.entries(process.env).filter(([name]) => !own.test(name));
  const env = { ...Object.fromEntries(inherited), ...variables };
  const { stdout } = await promisify(execFile)(command, args, { cwd, env }).catch((error) => {
    throw new Error(`${error.message}\n${error.stdout}`);
  });
  return stdout;
}

export const run = (cwd, command, ...args) => runWith(NO_ACCOUNT, cwd, command, ...args);

export const install = (cwd, ...args) =>
  run(cwd, 'npm', 'install', '--no-audit', '--no-fund', '--prefer-offline', ...args);

/** Copies the checkout as it is now, with what has not been committed yet. */
async function snapshotIn(folder) {
  const repository = join(folder, 'repository');
  const files = await run('.', 'git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard');
  for (const file of files.split('\0').filter(existsSync)) cpSync(file, join(repository, file));
  return repository;
}

export async function gitUrlIn(folder) {
  const repository = await snapshotIn(folder);
  await run(repository, 'git', 'init');
  await run(repository, 'git', 'add', '.');
  await run(repository, 'git', '-c', 'user.name=Test', '-c', 'user.email=test@example.com', 'commit', '-m', 'Snapshot');
  return `git+${pathToFileURL(repository)}`;
}

export async function tarballIn(folder) {
  const repository = await snapshotIn(folder);
  symlinkSync(resolve('node_modules'), join(repository, 'node_modules'));
  return join(folder, (await run(repository, 'npm', 'pack', '--silent', '--pack-destination', folder)).trim());
}
