import type { Job, Settings } from '../../../packages/contract/index.js';
import type { BuiltUpload } from './build.js';
import type { Fate } from './fates.js';
import type { Input } from './inputs.js';

/** An object of the simulated S3, or one version of it. */
export interface StoredObject {
  body: Buffer;
  headers: Record<string, string>;
  metadata: Record<string, string>;
  tags: Record<string, string>;
}

export interface Change {
  key: string;
  object: StoredObject;
  /** Whether the job's event had been sent by then. */
  isAfterEvent: boolean;
}

/** One upload, and all that was seen to happen from then until the next. */
export interface Round {
  number: number;
  upload: BuiltUpload;
  settings: Settings;
  inputs: Input[];
  /** The uploaded objects, by key. */
  sources: Map<string, StoredObject>;
  /** The files of the output when it was uploaded, and when its event was sent. */
  before: Map<string, StoredObject>;
  after: Map<string, StoredObject>;
  /** The job as its event gives it, its manifest, and the keys that it lists as pruned. */
  job: Job;
  lines;
  pruned: string[];
  fates: Map<Input, Fate>;
  /** What the pipeline wrote to the output, and deleted there or in the inbox. */
  writes: Change[];
  deletions: (Change & { isForGood: boolean })[];
  /** Whether it was cancelled or stalled, so that it need not succeed. */
  wasStopped: boolean;
  /** The multipart uploads that someone else had open meanwhile, and those of them that were gone afterwards. */
  strangersUploads: { Bucket: string; Key: string; UploadId: string }[];
  abortedKeys: string[];
  /** The keys of the pipeline's own multipart uploads that were open when the event was sent. */
  openKeys: string[];
}

/** Who wrote each object: the round of a job, or someone else. */
export type Authors = WeakMap<StoredObject, Round | 'stranger'>;

export const warningsOf = ({ job }: Round) => job.warnings.map(({ code }) => code);
export const extractedLines = ({ lines }: Round) => lines.filter(({ status }) => status === 'extracted');
