// Opens a job's archive, which is its upload, or for the job of an inner archive, a range of an object.
import {
  ArchiveError,
  type ByteSource,
  type Format,
  inside,
  type Layout,
  loadFormat,
  type ReadContext,
  renaming,
  sliceSource,
} from '../../archive/index.js';
import { archivePathOf, isStrippedAway } from '../jobs/placed-entry.js';
import type { PlanFile, PlannedEntry, UploadOptions } from '../jobs/plan-files.js';
import type { JobRecord } from '../jobs/record.js';
import type { Services } from '../jobs/services.js';
import { strippingInside } from '../rounds/reading/placing.js';
import { JobError } from '../runtime/errors.js';
import { findPassword } from '../runtime/passwords.js';
import { splitKey } from '../s3/address.js';
import { S3Source } from '../s3/source.js';

type Timing = Pick<ReadContext, 'signal' | 'millisecondsLeft'>;

export function sourceOf(services: Services, { source, parent }: JobRecord, timing: Timing): ByteSource {
  const object = new S3Source(services, source, timing.signal, timing.millisecondsLeft);
  return parent ? sliceSource(object, parent.range.offset, parent.range.length) : object;
}

export async function formatOf({ parent }: JobRecord, layout: Layout): Promise<Format> {
  const format = await loadFormat(layout);
  return parent ? formatInside(parent.archive.info, layout, format) : format;
}

/** The format of an inner archive, whose entries have the paths that they get in the output. */
export function formatInside(container: PlannedEntry, layout: Layout, format: Format): Format {
  const placed = inside(archivePathOf(container), layout, format);
  return isStrippedAway(container) ? renaming(placed, strippingInside(container)) : placed;
}

type ArchiveContext = Pick<ReadContext, 'limits' | 'name' | 'encoding' | 'countsDots' | 'password'>;

/** The part of a reader's context that is the same for the planner and for a task. */
export function archiveContext(
  services: Services,
  { source, parent, workflow }: JobRecord,
  { encoding, passwordName }: UploadOptions,
): ArchiveContext {
  let password: Promise<string | undefined> | undefined;
  const context: ArchiveContext = {
    limits: services.config.settings.limits,
    name: splitKey(source.key).name,
    encoding,
    countsDots: workflow?.stripComponents !== undefined,
    password: () => {
      password ??= findPassword(services, passwordName);
      return password;
    },
  };
  return parent ? contextInside(services, context, parent.archive.info, parent.uploadBytes) : context;
}

/** The context of an inner archive, given that of any archive around it. */
export function contextInside(
  { config }: Services,
  { encoding, password }: ArchiveContext,
  container: PlannedEntry,
  uploadBytes: number,
): ArchiveContext {
  const { limits } = config.settings;
  const { size = 0, stripInside = 0 } = container;
  return {
    // A reader holds the ratio against its own source, and this makes that the same as holding it against the upload.
    limits: { ...limits, maxRatio: Math.ceil((limits.maxRatio * uploadBytes) / Math.max(1, size)) },
    name: splitKey(archivePathOf(container)).name,
    encoding,
    countsDots: stripInside > 0,
    // A secret that cannot be used spoils this archive, and not the job.
    password: () =>
      password().catch((error: unknown) => {
        const isLacking = error instanceof JobError && error.code === 'password_required';
        throw isLacking ? new ArchiveError('password_required', error.message) : error;
      }),
  };
}

/** A reader's context once the job has a plan, which pins its volumes. */
export function plannedContext(
  services: Services,
  job: JobRecord,
  plan: Pick<PlanFile, 'options' | 'volumes'>,
  { signal, millisecondsLeft }: Timing,
): Omit<ReadContext, 'warn'> {
  const volumes = new Map(plan.volumes);
  return {
    ...archiveContext(services, job, plan.options),
    signal,
    millisecondsLeft,
    openVolume: async (name) => {
      const volume = volumes.get(name);
      return volume && new S3Source(services, volume, signal, millisecondsLeft);
    },
  };
}
