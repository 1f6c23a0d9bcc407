import type { IncomingHttpHeaders } from 'node:http';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished } from 'vitest';
import { type Connection, type Job, Uncrate } from '../../packages/client/index.js';
import { listenOnLoopback } from '../../packages/local/index.js';

export interface Seen {
  method: string;
  /** As it came over the wire. */
  target: string;
  query: Record<string, string>;
  headers: IncomingHttpHeaders;
  body: string;
}

type Answer = [status: number, body: object | string];

export const KEYS = { accessKeyId: 'test', secretAccessKey: 'test' };

/** A server, for one test, that keeps each request and answers as the test says. */
export async function scriptedServer(answer: (request: Seen, index: number) => Answer) {
  const seen: Seen[] = [];
  const server = await listenOnLoopback(0, async (request, response) => {
    const { method = '', url: target = '', headers } = request;
    const query = Object.fromEntries(new URL(target, server.url).searchParams);
    const current = { method, target, query, headers, body: await text(request) };
    const [status, body] = answer(current, seen.push(current) - 1);
    response.writeHead(status).end(typeof body === 'string' ? body : JSON.stringify(body));
  });
  onTestFinished(() => server.stop());
  return { ...server, seen };
}

export function connectionTo(url: string, more: Partial<Connection> = {}): Connection {
  const places = { inboxBucket: 'inbox', outputBucket: 'output', eventsQueueUrl: `${url}/000000000000/events` };
  return { api: url, s3: url, sqs: url, region: 'eu-west-1', ...KEYS, ...places, ...more };
}

export async function scriptedClient(answer: Parameters<typeof scriptedServer>[0], more: Partial<Connection> = {}) {
  const server = await scriptedServer(answer);
  return { ...server, client: new Uncrate(connectionTo(server.url, more)) };
}

/** A CloudFormation whose stack has these outputs. With none given, it has no stack. */
export function describeStacks(outputs?: Record<string, string>) {
  const members = Object.entries(outputs ?? {}).map(
    ([key, value]) => `<member><OutputKey>${key}</OutputKey><OutputValue>${value}</OutputValue></member>`,
  );
  const found = `<DescribeStacksResponse><DescribeStacksResult><Stacks><member><Outputs>${members.join('')}</Outputs>
    </member></Stacks></DescribeStacksResult></DescribeStacksResponse>`;
  const missing = '<ErrorResponse><Error><Code>ValidationError</Code><Message>No</Message></Error></ErrorResponse>';
  return scriptedServer(() => (outputs ? [200, found] : [400, missing]));
}

export const CREATED = '<InitiateMultipartUploadResult><UploadId>1</UploadId></InitiateMultipartUploadResult>';

function stepOf({ method, url }) {
  if (method === 'POST') return url.includes('uploads') ? 'create' : 'complete';
  return method === 'PUT' ? 'part' : 'abort';
}

/** Drops to an S3 at which the caller aborts during one step. Gives the steps that S3 saw before `drop` rejected. */
export async function abortedAt(Client: typeof Uncrate, step, source, unanswered) {
  const stop = new AbortController();
  const steps = [];
  const s3 = await listenOnLoopback(0, (request, response) => {
    const current = stepOf(request);
    steps.push(current);
    request.resume().on('end', () => {
      if (current === step) stop.abort(new Error('Enough'));
      if (!unanswered.includes(current))
        response.writeHead(200, { etag: '"e"' }).end(current === 'create' ? CREATED : '');
    });
  });
  onTestFinished(s3.stop);
  const dropping = new Client(connectionTo(s3.url)).drop(source, { key: 'a.zip', signal: stop.signal });
  await expect(dropping).rejects.toThrow('Enough');
  return [...new Set(steps)];
}

export function aJob(more: Partial<Omit<Job, 'source'>> & { source?: Partial<Job['source']> } = {}): Job {
  const now = new Date().toISOString();
  return {
    id: 'job1',
    kind: 'extract',
    state: 'succeeded',
    format: 'zip',
    output: { bucket: 'output', prefix: 'a.zip/job1/' },
    progress: { entriesDone: 1, entriesTotal: 1, bytesDone: 1, bytesTotal: 1, percent: 100 },
    totals: { extracted: 1, skipped: 0, failed: 0, bytes: 1 },
    manifest: null,
    warnings: [],
    error: null,
    createdAt: now,
    updatedAt: now,
    finishedAt: now,
    ...more,
    source: { bucket: 'inbox', key: 'a.zip', size: 1, etag: 'e1', ...more.source },
  };
}
