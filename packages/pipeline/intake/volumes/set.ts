import type { JobRecord } from '../../jobs/record.js';
import type { Services } from '../../jobs/services.js';
import { JobError } from '../../runtime/errors.js';
import { s3Url, splitKey } from '../../s3/address.js';
import { findArrivals, isMultipart } from './arrivals.js';
import { isSameUpload, type UploadIdentity, type VolumeFile, VolumeFolder } from './folder.js';
import { changePairings, type Pairing } from './history.js';

/**
 * - `own`: it may be read with this first volume.
 * - `stale`: a job saw it with another upload of the first volume, so its replacement may be on its way.
 * - `replacement`: it took the place of a volume that a job saw with this very upload. Either it repairs the set, or it
 *   belongs to the next set, whose first volume is on its way.
 */
export type Standing = 'own' | 'stale' | 'replacement';

const SHORTEST_LULL_MS = 5000;
const EARLIER_JOBS = 5;

/** Tells which files in the inbox belong with the first volume that a job was made for. */
export class VolumeSet {
  /** Set if the first volume came again with the same bytes. If no other volume changes by then, the old ones are used. */
  repeatSettlesAt: number | undefined;
  private byName = new Map<string, Pairing[]>();
  private acceptsRepeats = false;
  /** By name: when the multipart uploads among the files were complete, as far as that is known. */
  private readonly arrivals = new Map<string, number>();

  private constructor(
    private readonly services: Services,
    private readonly job: JobRecord,
    readonly folder: VolumeFolder,
    /** Undefined if the job's upload has been replaced or deleted. */
    private readonly first: VolumeFile | undefined,
  ) {}

  /** Lists the set, and stores at once which volumes are there. The job of the next upload can then tell that they are old. */
  static async list(services: Services, job: JobRecord, volumeName: string): Promise<VolumeSet> {
    const folder = await VolumeFolder.list(services, job.source, volumeName);
    const current = await folder.find(splitKey(job.source.key).name);
    const first = current?.etag === job.source.etag ? current : undefined;
    const set = new VolumeSet(services, job, folder, first);
    if (first && set.files.length > 0) await changePairings(services, job.source.key, (old) => set.pairNewFiles(old));
    return set;
  }

  /** Every later volume in the inbox, whatever its standing. */
  get files(): VolumeFile[] {
    return this.folder.volumesOf(splitKey(this.job.source.key).name);
  }

  get usableFiles(): VolumeFile[] {
    return this.files.filter((file) => this.standingOf(file) !== 'stale');
  }

  /** Throws if the first volume has been replaced, because the volumes that are there now may belong to its replacement. */
  requireFirst(): VolumeFile {
    if (this.first) return this.first;
    throw new JobError(
      'source_changed',
      `${s3Url(this.job.source)} was overwritten or deleted before the job had found its other volumes. ` +
        'A newer upload has a job of its own.',
    );
  }

  standingOf(file: VolumeFile): Standing {
    const first = this.requireFirst();
    const pairings = this.byName.get(file.name) ?? [];
    const seenWith = pairings.find((pairing) => isSameUpload(pairing, file))?.first;
    if (seenWith)
      return isSameUpload(seenWith, first) || (this.acceptsRepeats && seenWith.etag === first.etag) ? 'own' : 'stale';
    const before = pairings.filter((pairing) => isSameUpload(pairing.first, first));
    return before.length > 0 && !before.some(({ etag }) => etag === file.etag) ? 'replacement' : 'own';
  }

  /** When the last of these files arrived. */
  lastArrivalOf(files: VolumeFile[]): number {
    return files.reduce((latest, file) => Math.max(latest, this.arrivalOf(file)), 0);
  }

  /** How long the sender must have been silent before more volumes are no longer expected: three of its usual gaps. */
  lullAfter(files: VolumeFile[]): number {
    const times = files.map((file) => this.arrivalOf(file)).sort((a, b) => a - b);
    const gap = ((times.at(-1) ?? 0) - (times[0] ?? 0)) / Math.max(1, times.length - 1);
    return Math.min(Math.max(3 * gap, SHORTEST_LULL_MS), this.services.config.settings.volumeWaitSeconds * 500);
  }

  /** Notes which volumes the job's plan reads. The other volumes that the job saw are free for another set again. */
  async keepOnly(used: VolumeFile[]): Promise<void> {
    const { services, job, first } = this;
    if (!first || (used.length === 0 && this.files.length === 0)) return;
    const usedByName = new Map(used.map((file) => [file.name, file]));
    await changePairings(services, job.source.key, (known) => {
      const unpaired = new Map(usedByName);
      const kept = known.filter((pairing) => {
        const file = usedByName.get(pairing.name);
        const isMine = isSameUpload(pairing.first, first);
        if (file && isMine && isSameUpload(pairing, file)) unpaired.delete(file.name);
        if (isMine) return file?.etag === pairing.etag || pairing.seenAt < job.createdAt;
        return !file || !isSameUpload(pairing, file);
      });
      return [...kept, ...[...unpaired.values()].map((file) => this.pair(file, first))];
    });
  }

  private arrivalOf({ name, modified }: VolumeFile): number {
    return this.arrivals.get(name) ?? modified;
  }

  /** Learns when the files arrived, and gives the pairings with those times, so that no time is looked up twice. */
  private async withArrivals(stored: Pairing[], files: VolumeFile[]): Promise<Pairing[]> {
    const { services, job, arrivals } = this;
    const multipart = new Map(files.filter(isMultipart).map((file) => [file.name, file]));
    const isListed = (pairing: Pairing): boolean => {
      const file = multipart.get(pairing.name);
      return file !== undefined && isSameUpload(pairing, file);
    };
    for (const { name, arrivedAt } of stored.filter(isListed)) if (arrivedAt) arrivals.set(name, arrivedAt);
    const unknown = [...multipart.values()].filter(({ name }) => !arrivals.has(name));
    const found = await findArrivals(services, unknown);
    for (const [at, { name }] of unknown.entries()) if (found[at]) arrivals.set(name, found[at]);
    return stored.flatMap((pairing) => {
      const arrivedAt = isListed(pairing) ? arrivals.get(pairing.name) : undefined;
      if (arrivedAt === undefined) return [pairing];
      return pairing.guessedBy === job.id ? [] : [{ ...pairing, arrivedAt }];
    });
  }

  private async pairNewFiles(stored: Pairing[]): Promise<Pairing[]> {
    const first = this.requireFirst();
    const { files } = this;
    const known = await this.withArrivals(stored, files);
    this.index(known);
    const isNew = (file: VolumeFile): boolean => !this.byName.get(file.name)?.some((old) => isSameUpload(old, file));
    const pairings = [...known, ...(await this.pairWithEarlierJob(known, files.filter(isNew)))];
    this.index(pairings);
    this.judgeRepeats(first, files);
    const added = files.filter((file) => isNew(file) && this.standingOf(file) === 'own');
    pairings.push(...added.map((file) => this.pair(file, first)));
    this.index(pairings);
    return pairings;
  }

  /**
   * An earlier job of this key may have left no pairings: it was replaced before it was planned, or a release that kept
   * none planned it. Files that were there in its time, and before this first volume's upload began, count as seen with it.
   */
  private async pairWithEarlierJob(known: Pairing[], files: VolumeFile[]): Promise<Pairing[]> {
    const { services, job } = this;
    const older = files.filter((file) => this.arrivalOf(file) < this.requireFirst().modified);
    if (older.length === 0) return [];
    const earlier = (await services.jobs.ofKey(job.source.key, EARLIER_JOBS)).find(
      ({ source, uploaded }) => source.etag !== job.source.etag && (uploaded?.at ?? 0) < (job.uploaded?.at ?? 0),
    );
    if (!earlier || known.some(({ first, seenAt }) => first.etag === earlier.source.etag && seenAt > 0)) return [];
    const endedAt = earlier.outcome?.finishedAt ?? services.now();
    const first = { etag: earlier.source.etag, modified: 0 };
    // A volume's notification may still be on its way, and show that the volume came later than it seems.
    const isGuess = (file: VolumeFile): boolean => isMultipart(file) && !this.arrivals.has(file.name);
    // A `seenAt` of 0 tells the volumes' own notifications that no job has read them.
    return older
      .filter((file) => this.arrivalOf(file) <= endedAt)
      .map((file) => ({ ...this.pair(file, first), seenAt: 0, guessedBy: isGuess(file) ? job.id : undefined }));
  }

  private judgeRepeats(first: VolumeFile, files: VolumeFile[]): void {
    const isRepeat = (pairing: Pairing): boolean =>
      pairing.first.etag === first.etag && !isSameUpload(pairing.first, first);
    const repeatsOf = (file: VolumeFile): Pairing[] => this.byName.get(file.name)?.filter(isRepeat) ?? [];
    const unchanged = files.filter((file) => repeatsOf(file).some((pairing) => isSameUpload(pairing, file)));
    const hasOtherBytes = (file: VolumeFile): boolean =>
      repeatsOf(file).length > 0 && repeatsOf(file).every(({ etag }) => etag !== file.etag);
    if (unchanged.length === 0 || files.some(hasOtherBytes)) return;
    const lastArrival = Math.max(this.lastArrivalOf(files), this.job.createdAt);
    this.repeatSettlesAt = lastArrival + this.lullAfter(unchanged);
    this.acceptsRepeats = this.services.now() >= this.repeatSettlesAt;
  }

  private pair({ name, etag, modified }: VolumeFile, first: UploadIdentity): Pairing {
    const [seenAt, arrivedAt] = [this.services.now(), this.arrivals.get(name)];
    return { name, etag, modified, first: { etag: first.etag, modified: first.modified }, seenAt, arrivedAt };
  }

  private index(pairings: Pairing[]): void {
    this.byName = new Map();
    for (const pairing of pairings) this.byName.set(pairing.name, [...(this.byName.get(pairing.name) ?? []), pairing]);
  }
}
