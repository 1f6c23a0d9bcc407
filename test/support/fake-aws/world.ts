import { DEFAULT_SETTINGS, ENV, isFinal, QUEUE_NAMES, TABLE } from '../../../packages/contract/index.js';
import { viewJob } from '../../../packages/pipeline/index.js';
import { FULL_SPEED } from './body.js';
import { Clock } from './clock.js';
import { FakeDynamo, plainValue } from './dynamo.js';
import { Faults } from './faults.js';
import { FakeLambda } from './lambda.js';
import { Random } from './random.js';
import { FakeS3 } from './s3.js';
import { FakeSqs } from './sqs.js';
import { httpEvent, s3Notification, scanResult } from './triggers.js';

const BUCKETS = { inboxBucket: 'inbox', outputBucket: 'output', stateBucket: 'state' };
const LONGEST_RUN_SECONDS = 24 * 60 * 60;

function environment(settings, scale, outputBucket) {
  const queues = QUEUE_NAMES.map((name) => [`${name}QueueUrl`, `http://127.0.0.1:1/000000000000/${name}`]);
  const values = {
    ...BUCKETS,
    outputBucket,
    ...Object.fromEntries(queues),
    table: 'jobs',
    settings: JSON.stringify(settings),
  };
  if (scale !== 1) values.splitBytes = String(scale * 128 * 2 ** 20);
  return Object.fromEntries(Object.entries(values).map(([name, value]) => [ENV[name], value]));
}

const httpAnswer = ({ statusCode, body }) => ({ status: statusCode, body: JSON.parse(body) });

/**
 * A whole pipeline in memory, on virtual time: the real handlers, and fakes of S3, SQS, DynamoDB and Lambda.
 *
 *     const world = new World({ timeouts: { extract: 5 } });
 *     const { job, entries, files } = await world.extract('photos.zip', bytes);
 */
export class World {
  clock = new Clock();
  /** Every request of every function, as it arrived. */
  requests = [];
  logs = [];
  /** By job id: what the API would have said of the job after each write to it. */
  history = new Map();
  /** Functions that are told of each request to S3 or SQS, the moment it has taken effect. */
  observers = [];

  /**
   * `timeouts` are seconds by function, and `rates` and `caps` are those of {@link Faults}. To make tasks continue
   * themselves cheaply, `secondsPerLook` charges extract, or the functions that it names, for each look at the clock,
   * and `outOfTimeAfter` names operations
   * that leave a function only the time to save its place. `versioned` lists buckets, and `true` means the inbox.
   * `scale` shrinks the sizes from which streams are split, and S3's least part with them. With `sameBucket`, the
   * inbox is the output bucket too, and notifies the pipeline of what the functions write. With `scansUploads`,
   * GuardDuty's results come in place of S3's notifications.
   */
  constructor({
    seed = 0,
    settings,
    timeouts = {},
    network,
    versioned,
    rates,
    caps,
    scale = 1,
    sameBucket,
    scansUploads,
    ...haste
  } = {}) {
    this.random = new Random(seed);
    this.faults = new Faults(seed, rates, caps);
    this.network = { latencyMilliseconds: 20, bytesPerSecond: FULL_SPEED, ...network };
    this.scansUploads = scansUploads;
    this.outputBucket = sameBucket ? 'inbox' : 'output';
    const { secondsPerLook = {} } = haste;
    this.secondsPerLook = typeof secondsPerLook === 'number' ? { extract: secondsPerLook } : secondsPerLook;
    this.outOfTimeAfter = haste.outOfTimeAfter ?? [];
    this.s3 = new FakeS3(this.clock);
    this.s3.scale = scale;
    this.deploy(settings);
    const versionedBuckets = versioned === true ? ['inbox'] : versioned || [];
    for (const name of Object.values(BUCKETS))
      this.s3.createBucket(name, { versioned: versionedBuckets.includes(name) });
    this.sqs = new FakeSqs(this.clock, this.faults, () => this.lambda.poll());
    this.dynamo = new FakeDynamo(this.clock, this.faults, this.env[ENV.table]);
    this.lambda = new FakeLambda(this, timeouts);
  }

  /** Functions that start from now on have these settings. The queues keep the concurrency that they began with. */
  deploy(settings) {
    const limits = { ...DEFAULT_SETTINGS.limits, ...settings?.limits };
    this.settings = { ...DEFAULT_SETTINGS, packing: true, ...settings, limits };
    this.env = environment(this.settings, this.s3.scale, this.outputBucket);
  }

  /** Does a request at once, with no fault. */
  async perform(service, operation, input) {
    if (service !== 'dynamo') {
      const output = this[service][operation](input);
      const isCreated = input.Bucket === 'inbox' && /^(PutObject|CopyObject|CompleteMultipartUpload)$/.test(operation);
      if (isCreated) this.#notification(input.Key)();
      for (const observe of this.observers) observe({ service, operation, input });
      return output;
    }
    const output = await this.dynamo.call(operation, input);
    if (/^(Put|Update)Item$/.test(operation)) this.#noteJob((input.Key ?? input.Item).id.S);
    return output;
  }

  #noteJob(itemId) {
    const items = new Map([...this.dynamo.items.values()].map((item) => [item.id.S, item]));
    const id = /^tasks#(\w+)#/.exec(itemId)?.[1] ?? itemId;
    if (!items.get(id)?.state) return;
    const job = plainValue({ M: items.get(id) });
    // Users never see the job of an inner archive.
    if (job.parent) return;
    // A wide job keeps its tasks in items of their own.
    for (let number = 0; !job.outcome && job.tasks.length < job.plan?.wideTasks; number++) {
      job.tasks.push(...plainValue(items.get(`tasks#${id}#${job.plan.token}#${number}`).tasks));
    }
    if (!this.history.has(id)) this.history.set(id, []);
    this.history.get(id).push(viewJob(job));
  }

  /**
   * Makes requests fail for `seconds`, starting in `after` seconds. `service` (`s3`, `sqs` or `dynamo`), `operation`
   * and `bucket` narrow which. `fault` is `serverError`, `throttled` or `hung`. A hung request is never answered, not
   * even after the outage, but its caller can abort it.
   */
  outage({ after = 0, seconds, fault = 'serverError', ...requests }) {
    const start = this.clock.now + after * 1000;
    this.faults.outages.push({ ...requests, fault, start, end: start + seconds * 1000 });
    this.clock.after((after + seconds) * 1000, () => this.lambda.poll());
  }

  /** Every job as it is now, oldest first. */
  jobs() {
    return [...this.history.values()].map((views) => views.at(-1));
  }

  /** Uploads to the inbox. With `notify: false`, the notification is left to the function that is returned. */
  put(Key, Body, { metadata, notify = true, isMalware } = {}) {
    this.s3.PutObject({ Bucket: 'inbox', Key, Body, Metadata: metadata });
    const send = this.#notification(Key, isMalware);
    if (notify) send();
    return send;
  }

  #notification(Key, isMalware) {
    const describe = this.scansUploads ? scanResult : s3Notification;
    const time = new Date(this.clock.now).toISOString();
    const message = describe(Key, this.s3.find({ Bucket: 'inbox', Key }), time, isMalware);
    return () => this.sqs.SendMessage({ QueueUrl: 'intake', MessageBody: JSON.stringify(message) });
  }

  hasOpenJob() {
    const isOpen = (item) => TABLE.indexes.unpublished in item || (item.state && !isFinal(item.state.S));
    return [...this.dynamo.items.values()].some(isOpen);
  }

  /** No function is at work, no message waits for one, and every job has ended and been published. */
  isIdle() {
    const { lambda, sqs } = this;
    return (
      lambda.running.size === 0 &&
      lambda.sources.every(({ queue, paused }) => paused || sqs.queue(queue).messages.length === 0) &&
      !this.hasOpenJob()
    );
  }

  /** Lets time pass until the condition holds. */
  async run(until = () => this.isIdle()) {
    const limit = this.clock.now + LONGEST_RUN_SECONDS * 1000;
    const { random } = Math;
    // The handlers' jitter must repeat with the seed too.
    Math.random = () => this.random.between(0, 1);
    try {
      this.lambda.poll();
      for (await this.lambda.settle(); !until(); await this.lambda.settle()) {
        if (this.clock.now > limit) throw new Error('A day has passed, and the pipeline is still at it');
        await this.clock.tick();
      }
    } finally {
      Math.random = random;
    }
  }

  async runFor(seconds) {
    let due = false;
    this.clock.after(seconds * 1000, () => {
      due = true;
    });
    await this.run(() => due);
  }

  /** Lets an idle pipeline rest for days, without the cost of a sweep a minute. Items expire meanwhile. */
  async skip(seconds) {
    await this.run();
    this.clock.now += seconds * 1000;
    await this.runFor(0);
    await this.run();
  }

  /** Runs until a request has arrived that passes the test, and gives it. */
  async runUntilRequest(test) {
    let seen = this.requests.length;
    const found = () => this.requests.slice(seen).find(test);
    await this.run(() => {
      if (found()) return true;
      if (this.isIdle()) throw new Error('The request never came');
      seen = this.requests.length;
      return false;
    });
    return found();
  }

  /** Calls the API without letting time pass, so it can be used while the world runs. */
  startApiCall(method, target, body, headers) {
    return this.lambda.invoke('api', httpEvent(method, target, body, headers));
  }

  /** Calls the API while everything else runs on. A function that dies gives 502. */
  async api(method, target, body, headers) {
    let ending = null;
    this.startApiCall(method, target, body, headers).then((value) => {
      ending = value;
    });
    await this.run(() => ending);
    return ending.outcome === 'returned' ? httpAnswer(ending.result) : { status: 502 };
  }

  /** Every delivery on the events queue. */
  events() {
    return this.sqs.queue('events').messages.map(({ body }) => JSON.parse(body));
  }

  /** The bytes of the output bucket's objects under a prefix, by the rest of their keys. */
  files(prefix = '') {
    const objects = [...this.s3.bucket(this.outputBucket).objects].filter(([key]) => key.startsWith(prefix));
    return new Map(objects.map(([key, { body }]) => [key.slice(prefix.length), body]));
  }

  manifest({ manifest }) {
    if (!manifest) return [];
    const lines = this.s3.find({ Bucket: manifest.bucket, Key: manifest.key }).body.toString().split('\n');
    return lines.slice(0, -1).map((line) => JSON.parse(line));
  }

  /** What came of the job that ended last, or of the last for this key. */
  outcome(key) {
    const event = this.events().findLast(({ job }) => key === undefined || job.source.key === key);
    if (!event) throw new Error('No such job has ended');
    return { event, job: event.job, entries: this.manifest(event.job), files: this.files(event.job.output.prefix) };
  }

  async extract(key, bytes, options) {
    this.put(key, bytes, options);
    await this.run();
    return this.outcome(key);
  }
}
