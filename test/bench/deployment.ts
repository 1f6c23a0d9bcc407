import { randomUUID } from 'node:crypto';
import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { DEFAULT_SETTINGS, ENV, FUNCTIONS, QUEUE_NAMES, QUEUES } from '../../packages/contract/index.js';
import type { Rig } from './rig.js';
import { BUCKETS, TABLE_NAME } from './stand-in/names.js';

const LONGEST_JOB_MS = 60 * 60_000;

export const bundleOf = (name: string): string => resolve(`dist/functions/${name}/index.mjs`);

export function environment(endpoint: string, workers: number, more = {}): Record<string, string> {
  return {
    [ENV.settings]: JSON.stringify({
      ...DEFAULT_SETTINGS,
      concurrency: workers,
      packing: true,
      s3PathStyle: true,
      ...more,
    }),
    [ENV.inboxBucket]: BUCKETS.inbox,
    [ENV.outputBucket]: BUCKETS.output,
    [ENV.stateBucket]: BUCKETS.state,
    [ENV.table]: TABLE_NAME,
    ...Object.fromEntries(QUEUE_NAMES.map((queue) => [ENV[`${queue}QueueUrl`], `${endpoint}/000000000000/${queue}`])),
  };
}

/** The built functions, one process for each instance, and the poller that feeds them. */
export class Deployment {
  /** By function. */
  readonly usage = {};
  private readonly idle = {};
  private readonly waiting = {};
  private readonly deliveries = new Set();
  private ending;

  static async start(
    rig: Rig,
    workers: number,
    names: string[],
    { instances = workers, settings = {} } = {},
  ): Promise<Deployment> {
    const deployment = new Deployment();
    for (const name of names) {
      const hosts = Array.from({ length: name === 'extract' ? instances : 1 }, (_, instance) =>
        rig.host(`${name}-${instance}`, bundleOf(name), environment(rig.endpoint, workers, settings)),
      );
      deployment.idle[name] = (await Promise.all(hosts)).map((host) => host.child);
      deployment.waiting[name] = [];
      deployment.usage[name] = { invocations: 0, seconds: 0, cpu: 0, peakMiB: 0 };
    }
    rig.standIn.on('message', (message) => deployment.deliver(message));
    return deployment;
  }

  /** Times a job from `start` to its event, and waits for the invocations that outlast the event. */
  async runJob(start: () => unknown) {
    const ended = new Promise((resolve, reject) => {
      this.ending = { resolve, reject };
    });
    const timer = setTimeout(() => this.ending.reject(new Error('The job gave no event.')), LONGEST_JOB_MS);
    const started = performance.now();
    const [{ body, at }] = await Promise.all([ended, start()]).finally(() => clearTimeout(timer));
    const wall = (performance.now() - started) / 1000;
    await Promise.all(this.deliveries);
    const { job } = JSON.parse(body);
    if (job.state !== 'succeeded') throw new Error(`The job ended as ${job.state}: ${job.error?.message}`);
    return { job, wall, eventAt: at };
  }

  deliver(message): void {
    if (message.queue === 'events') return void this.ending.resolve(message);
    const delivery = this.consume(message).catch(this.ending.reject);
    this.deliveries.add(delivery);
  }

  async callApi(method: string, path: string, { query = {}, body = undefined } = {}) {
    const { result, seconds } = await this.invoke('api', {
      version: '2.0',
      rawPath: path,
      rawQueryString: String(new URLSearchParams(query)),
      queryStringParameters: query,
      headers: { 'content-type': 'application/json' },
      requestContext: { http: { method, path } },
      body: JSON.stringify(body),
    });
    if (result.statusCode >= 300) throw new Error(`${method} ${path} gave ${result.body}`);
    return { answer: JSON.parse(result.body), seconds };
  }

  private async consume({ queue, body, delaySeconds }): Promise<void> {
    if (delaySeconds) await sleep(delaySeconds * 1000);
    const attributes = { ApproximateReceiveCount: '1', SentTimestamp: String(Date.now()) };
    const record = { messageId: randomUUID(), receiptHandle: 'bench', body, attributes, messageAttributes: {} };
    const { result } = await this.invoke(QUEUES[queue].consumer, { Records: [record] });
    if (result.batchItemFailures.length > 0) throw new Error(`A message on the ${queue} queue failed.`);
  }

  private async invoke(name: string, event) {
    const child = this.idle[name].pop() ?? (await new Promise((take) => this.waiting[name].push(take)));
    const invocation = await child.call('invoke', event, FUNCTIONS[name].timeoutSeconds);
    const usage = this.usage[name];
    usage.invocations++;
    usage.seconds += invocation.seconds;
    usage.cpu += invocation.cpu;
    usage.peakMiB = Math.max(usage.peakMiB, invocation.peakMiB);
    const next = this.waiting[name].shift();
    if (next) next(child);
    else this.idle[name].push(child);
    return invocation;
  }
}
