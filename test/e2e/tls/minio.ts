// A MinIO server on loopback. It speaks only TLS, and checks signatures and checksums.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readFileSync } from 'node:fs';
import { createServer, type Server } from 'node:http';
import { Agent } from 'node:https';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { S3, type S3ClientConfig } from '@aws-sdk/client-s3';
import { afterAll, vi } from 'vitest';
import { scratchFolder, shell } from '../../support/tools.js';

export const CREDENTIALS = { accessKeyId: 'test', secretAccessKey: 'test-secret' };
/** For `expect.poll`. On a busy machine, the audit log can be seconds behind. */
export const AUDIT_LAG = { timeout: 30_000 };

/** A request as MinIO's audit log tells it. */
export interface Served {
  operation: string;
  bucket: string;
  key: string;
  status: number;
  /** Only the SDK sends a User-Agent. */
  isLean: boolean;
}

export interface Minio {
  endpoint: string;
  /** It is signed by itself, and valid only for 127.0.0.1. */
  certificate: { path: string; pem: string };
  /** It is filled a moment after each answer. */
  served: Served[];
  /** A client that trusts the certificate. */
  connect(config?: S3ClientConfig): S3;
}

async function listen(server: Server): Promise<number> {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return (server.address() as AddressInfo).port;
}

/** MinIO does not say which port it took if it is given 0. */
async function freePort(): Promise<number> {
  const server = createServer();
  const port = await listen(server);
  await once(server.close(), 'close');
  return port;
}

function makeCertificate(folder: string): Minio['certificate'] {
  mkdirSync(folder);
  const key = '-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout private.key';
  shell(folder, `openssl req -x509 ${key} -out public.crt -days 2 -subj /CN=test -addext subjectAltName=IP:127.0.0.1`);
  const path = join(folder, 'public.crt');
  return { path, pem: readFileSync(path, 'utf8') };
}

function auditLog(served: Served[]): Server {
  return createServer(async (request, response) => {
    for (const line of (await text(request).catch(() => '')).split('\n').filter(Boolean)) {
      const { api, userAgent } = JSON.parse(line);
      if (!api) continue;
      served.push({
        operation: api.name,
        bucket: api.bucket,
        key: api.object,
        status: api.statusCode,
        isLean: !userAgent,
      });
    }
    response.end();
  });
}

/** The server stops when the test file ends. Call this at the top of that file. */
export async function startMinio(): Promise<Minio> {
  const binary = execFileSync(process.execPath, ['scripts/minio.mjs'], { encoding: 'utf8' }).trim();
  const folder = scratchFolder();
  const certificate = makeCertificate(join(folder, 'certs'));
  const served: Served[] = [];
  const audit = auditLog(served);
  // It inherits no variable, such as a proxy's. With these it contacts nothing but the audit log, and has no console.
  const env = {
    HOME: folder,
    MINIO_ROOT_USER: CREDENTIALS.accessKeyId,
    MINIO_ROOT_PASSWORD: CREDENTIALS.secretAccessKey,
    MINIO_UPDATE: 'off',
    MINIO_CALLHOME_ENABLE: 'off',
    MINIO_BROWSER: 'off',
    MINIO_AUDIT_WEBHOOK_ENABLE: 'on',
    MINIO_AUDIT_WEBHOOK_ENDPOINT: `http://127.0.0.1:${await listen(audit)}`,
  };
  const address = `127.0.0.1:${await freePort()}`;
  const flags = ['--quiet', '--address', address, '--certs-dir', 'certs'];
  const child = spawn(binary, ['server', ...flags, 'data'], { cwd: folder, env, stdio: ['ignore', 2, 2] });
  const ended = once(child, 'exit');
  const stop = async (): Promise<void> => {
    child.kill('SIGKILL');
    await ended;
    audit.close().closeAllConnections();
  };
  afterAll(stop);

  const endpoint = `https://${address}`;
  const connect = (config: S3ClientConfig = {}): S3 =>
    new S3({
      endpoint,
      region: 'us-east-1',
      credentials: CREDENTIALS,
      forcePathStyle: true,
      maxAttempts: 1,
      requestHandler: { httpsAgent: new Agent({ ca: certificate.pem }) },
      ...config,
    });
  try {
    await vi.waitFor(() => connect().listBuckets({}), { timeout: 60_000, interval: 200 });
  } catch (error) {
    // No hook runs for a file that fails to load.
    await stop();
    throw error;
  }
  return { endpoint, certificate, served, connect };
}
