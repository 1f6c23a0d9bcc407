import { plainValue } from '../../support/fake-aws/dynamo.js';
import { World, watchDeletes } from '../../support/fake-aws/index.js';
import type { Archive } from './archives.js';

/** One PUT to the inbox. */
export interface Upload {
  /** Uploads count from 0, in the order in which S3 took them. */
  number: number;
  archive: Archive;
  key: string;
  etag: string;
  sequencer: string;
  at: number;
  /** When it was replaced or deleted. */
  until: number;
  isLaterVolume: boolean;
}

/** A job's event, when it was first sent. */
export interface Ending {
  job;
  at: number;
  /** The manifest's `extracted` lines. */
  extracted;
  /** The keys in its list of pruned files. */
  pruned: string[];
  upload: Upload;
  /** Started through the API, and not by the upload itself. */
  isRetry: boolean;
}

const UNRELIABLE_DELIVERY = { repeated: 0.3, delayed: 0.2, staleReads: 0.5, deleteLost: 0.1 };

/** The settings that each workflow turns on. */
export const WORKFLOWS = {
  sameBucket: { inboxSuffixes: ['.zip', '.tar', '.tar.gz', '.7z'] },
  stripComponents: { stripComponents: 1 },
  objectRules: {
    objectRules: [{ glob: '**', cacheControl: 'no-cache', tags: { from: 'archive' } }],
    copyMetadata: true,
  },
  skipUnchanged: { skipUnchanged: true },
  prune: { prune: true },
  deleteSource: { deleteSource: true },
};

/** A world, and a record of what its users did and were told. It checks the invariants as things happen. */
export class Story {
  uploads: Upload[] = [];
  endings: Ending[] = [];
  /** The ids of the jobs that a user tried to cancel. */
  cancelled = new Set();
  /** Archives whose pieces met those of another before any job could tell them apart. */
  tangled = new Set<Archive>();
  /** The first breach of each invariant, by its name. */
  breaches = new Map();
  /** For a reader of a failure: each is a time and a line. */
  diary = [];
  /** Each object that the pipeline has deleted from the inbox or the output, or hidden behind a delete marker. */
  deletions = [];
  /** What users have put among the extracted files. */
  usersObjects = new WeakSet();
  /** By key: when a user last changed a file of the output. */
  #touched = new Map();
  #pending: Archive[] = [];
  #deleteAsUser;

  constructor(setup, invariants) {
    const { outputPrefix, versioned, latencyMilliseconds, concurrency, unreliable, workflows = [], ...options } = setup;
    this.isShared = !outputPrefix.includes('{id}');
    const possible = workflows.filter((name) => this.isShared || !['skipUnchanged', 'prune'].includes(name));
    this.invariants = invariants;
    this.world = new World({
      ...options,
      versioned,
      sameBucket: workflows.includes('sameBucket'),
      settings: Object.assign({ outputPrefix, concurrency }, ...possible.map((name) => WORKFLOWS[name])),
      network: { latencyMilliseconds },
      rates: unreliable ? UNRELIABLE_DELIVERY : {},
    });
    this.world.lambda.sweepsWhenIdle = false;
    this.start = this.now;
    this.output = this.world.s3.bucket(this.world.outputBucket);
    this.top = workflows.includes('stripComponents') ? 'top/' : '';
    this.#watchDeletes();
    this.isInboxVersioned = versioned.includes('inbox');
    this.volumeWait = this.world.settings.volumeWaitSeconds * 1000;
    this.world.observers.push((request) => this.#observe(request));
  }

  get now() {
    return this.world.clock.now;
  }

  note(line) {
    this.diary.push([(this.now - this.start) / 1000, line]);
  }

  /** Runs the hooks of one name: `afterWrite`, `atEvent` or `atRest`. */
  check(hook, ...details) {
    for (const [name, invariant] of Object.entries(this.invariants)) {
      try {
        invariant[hook]?.(this, ...details);
      } catch (error) {
        this.breach(name, error);
      }
    }
  }

  breach(name, error) {
    if (this.breaches.has(name)) return;
    this.breaches.set(name, error.message);
    this.note(`BROKEN, ${name}: ${error.message}`);
  }

  #watchDeletes() {
    const { s3 } = this.world;
    this.#deleteAsUser = watchDeletes(s3, ({ bucket, key, object, isForGood }) => {
      const manifests = new Set(s3.bucket('state').objects.keys());
      this.deletions.push({ key, object, isForGood, at: this.now, manifests });
      this.note(`the pipeline deletes ${key}`);
      if (bucket === 'inbox' && this.current(key)?.sequencer === object.sequencer) this.#retire(key);
    });
  }

  #observe({ service, operation, input }) {
    if (service === 's3' && input.Bucket === this.world.outputBucket && /^(Put|Copy|Complete|Delete)/.test(operation)) {
      this.check('afterWrite');
    }
    if (operation !== 'SendMessage' || !input.QueueUrl.endsWith('/events')) return;
    const { job } = JSON.parse(input.MessageBody);
    if (this.endings.some((ending) => ending.job.id === job.id)) return;
    const extracted = this.world.manifest(job).filter(({ status }) => status === 'extracted');
    const pruned = this.world.manifest({ manifest: job.pruned?.list }).map(({ key }) => key);
    const ending = { job, at: this.now, extracted, pruned, ...this.#causeOf(job) };
    const { archive } = ending.upload;
    const verdict = [job.state, job.error?.code, ...job.warnings.map(({ code }) => code)].filter(Boolean).join(', ');
    this.note(
      `event for ${ending.isRetry ? 'a retry of ' : ''}${job.source.key} of ${archive.label}: ${verdict}, ${extracted.length} extracted`,
    );
    this.endings.push(ending);
    this.check('atEvent', ending);
  }

  /** An event does not say which of two uploads of the same bytes it is about, but its job's item does. */
  #causeOf({ id, source, createdAt }) {
    const item = [...this.world.dynamo.items.values()].find((other) => other.id.S === id);
    const sequencer = plainValue({ M: item }).uploaded?.sequencer;
    const isCause = (upload) =>
      upload.key === source.key &&
      upload.etag === source.etag &&
      (sequencer ? upload.sequencer === sequencer : upload.at <= Date.parse(createdAt));
    return { upload: this.uploads.findLast(isCause), isRetry: !sequencer };
  }

  uploadsOf(archive) {
    return this.uploads.filter((upload) => upload.archive === archive);
  }

  /** The upload that the key holds now. */
  current(key) {
    return this.uploads.find((upload) => upload.key === key && upload.until > this.now);
  }

  put(archive, key, notificationSeconds = 0) {
    this.#noteTangles(archive);
    this.#retire(key);
    const notify = this.world.put(key, archive.pieces.get(key), { notify: false });
    const { etag, sequencer } = this.world.s3.find({ Bucket: 'inbox', Key: key });
    const isLaterVolume = key !== firstKey(archive);
    const times = { at: this.now, until: Number.POSITIVE_INFINITY };
    this.uploads.push({
      number: this.uploads.length,
      archive,
      key,
      etag: JSON.parse(etag),
      sequencer,
      isLaterVolume,
      ...times,
    });
    this.note(`put ${key} of ${archive.label}`);
    this.later(notificationSeconds, archive, notify);
  }

  delete(key) {
    this.#retire(key);
    this.#deleteAsUser({ Bucket: 'inbox', Key: key });
    this.note(`delete ${key}`);
  }

  /** A user writes a file of the output, or with no body, deletes it. */
  touch(Key, Body) {
    const { s3, outputBucket: Bucket, settings } = this.world;
    // That would be an upload.
    if (Bucket === 'inbox' && settings.inboxSuffixes.some((suffix) => Key.endsWith(suffix))) return;
    this.#touched.set(Key, this.now);
    this.note(`a user ${Body ? 'writes' : 'deletes'} ${Key}`);
    if (!Body) return void this.#deleteAsUser({ Bucket, Key });
    s3.PutObject({ Bucket, Key, Body });
    this.usersObjects.add(this.output.objects.get(Key));
  }

  /** Whether a user has changed the file since the job began. */
  wasTouched(key, { createdAt }) {
    return this.#touched.get(key) >= Date.parse(createdAt);
  }

  #retire(key) {
    const upload = this.current(key);
    if (upload) upload.until = this.now;
  }

  /** Does something for an archive while the sequence goes on. */
  later(seconds, archive, action) {
    this.#pending.push(archive);
    this.world.clock.after(seconds * 1000, () => {
      this.#pending.splice(this.#pending.indexOf(archive), 1);
      action();
    });
  }

  /**
   * Only a job that has had all of a set can vouch that its pieces belong together. Until then, nothing tells them
   * from the pieces of the next set, since volumes may come in any order and a first volume may come late.
   */
  #noteTangles(archive) {
    if (archive.pieces.size === 1) return;
    const inInbox = this.uploads.filter(({ until }) => until > this.now).map((upload) => upload.archive);
    for (const other of new Set([...inInbox, ...this.#pending])) {
      if (other === archive || firstKey(other) !== firstKey(archive)) continue;
      if (this.tangled.has(other) || !this.#wasPlanned(other)) this.tangled.add(other).add(archive);
    }
  }

  #wasPlanned(archive) {
    const uploads = this.uploadsOf(archive);
    const first = uploads.find(({ isLaterVolume }) => !isLaterVolume);
    // A volume that is sent again looks like the start of a new set.
    const isOwn = ({ state, source, updatedAt }) =>
      state === 'extracting' &&
      source.key === first.key &&
      source.etag === first.etag &&
      Date.parse(updatedAt) >= uploads.at(-1).at;
    const isWhole = new Set(uploads.map(({ key }) => key)).size === archive.pieces.size;
    return isWhole && [...this.world.history.values()].some((views) => views.some(isOwn));
  }

  /** Lets time pass until nothing more can happen. */
  async rest() {
    const { world } = this;
    const isOver = ({ end }) => end <= this.now;
    await world.run(() => this.#pending.length === 0 && world.faults.outages.every(isOver) && world.isIdle());
    // An idle pipeline may still owe an event to a volume that no job has read.
    const volume = this.uploads.findLast(({ isLaterVolume }) => isLaterVolume);
    if (volume && !(this.restedAt > volume.at)) await world.runFor(this.volumeWait / 1000 + 180);
    await world.run();
    this.restedAt = this.now;
    this.check('atRest');
  }
}

export const firstKey = (archive) => archive.pieces.keys().next().value;
