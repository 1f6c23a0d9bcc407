// Prints the path of a MinIO server, for the tests over TLS. Without one, it installs conda-forge's build.
import { execFileSync } from 'node:child_process';
import { existsSync, renameSync, rmSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

const INSTALLED = fileURLToPath(new URL('../node_modules/.cache/minio-server', import.meta.url));
const INSTALL_TIMEOUT_MS = 10 * 60_000;

/** Two test files may do this at once, so each installs apart and then moves the one static binary into place. */
function install() {
  const prefix = `${INSTALLED}-${process.pid}`;
  const create = ['create', '-qy', '-p', prefix, '--override-channels', '-c', 'conda-forge', 'minio-server'];
  try {
    execFileSync('micromamba', create, { stdio: ['ignore', 2, 2], timeout: INSTALL_TIMEOUT_MS });
    renameSync(join(prefix, 'bin/minio'), INSTALLED);
  } finally {
    rmSync(prefix, { recursive: true, force: true });
  }
}

try {
  const binary = process.env.MINIO ? resolve(process.env.MINIO) : INSTALLED;
  if (!process.env.MINIO && !existsSync(binary)) install();
  if (!existsSync(binary)) throw new Error(`${binary} does not exist.`);
  console.log(binary);
} catch (error) {
  console.error(`Found no MinIO server: ${error.message}\nSet MINIO to the path of one, or install micromamba.`);
  process.exitCode = 1;
}
