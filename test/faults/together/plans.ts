// What a seed draws. A plan holds no bytes, so it is cheap to draw and short to print.
import type { Settings } from '../../../packages/contract/index.js';

/** The folders that a sender puts around the files, and expects to be stripped. */
export const TOP_FOLDERS = ['top/', 'v1/'];

/** A file if it has a `size`. Otherwise an inner archive, a hard link or, if its name ends in a slash, a folder. */
export interface MemberPlan {
  name: string;
  /** Files with different ids have different contents. */
  id?: number;
  size?: number;
  /** It shrinks to almost nothing, so that a small archive can hold a large file. */
  isRepetitive?: boolean;
  archive?: ArchivePlan;
  /** The name of an earlier member. */
  link?: string;
}

export interface ArchivePlan {
  /** A key of `FORMATS`. The format `lone` is one compressed file, whose only member has no name. */
  format: string;
  /** A key of `COMPRESSIONS`. */
  compression?: string;
  members: MemberPlan[];
  /** Picks the format's dialect or method, and the member that damage hits. */
  variant: number;
  damage?: 'cut' | 'flipped';
  appended?: 'padding' | 'junk' | ArchivePlan;
}

/** The moment at which a function makes its nth write for an upload. */
export interface Moment {
  by: 'plan' | 'extract' | 'finish';
  write: number;
}

export interface FaultsPlan {
  crash?: Moment & { kind: 'killedBefore' | 'killedAfter' };
  cancel?: Moment;
  /** Until the job has ended, no task is delivered, or the finish function always dies, or both. */
  stall?: Moment & { holdsTasks: boolean; killsFinish: boolean };
  /** The nth PUT to the output gets no answer. S3 carries it out some seconds later, or once the job has ended. */
  latePut?: { put: number; lands: number | 'afterEvent'; thenCancel: boolean };
}

/** What someone else does in the buckets. */
export type Stranger = 'addsFile' | 'editsFile' | 'uploadsToOutput' | 'uploadsToOutputMeanwhile' | 'uploadsToSource';

export interface UploadPlan {
  archive: ArchivePlan;
  settings: Settings;
  /** How many volumes it is cut into, if the case has volumes. */
  pieces: number;
  hasSurplusPiece: boolean;
  isMalware: boolean;
  /** Whether it is sent the moment that the last upload has its event, and not once the pipeline is idle. */
  isPrompt: boolean;
  strangers: Stranger[];
  faults: FaultsPlan;
}

/** How the work is cut, which must not change the result. */
export interface Cut {
  scale: number;
  concurrency: number;
  secondsPerLook?: number;
  outOfTimeAfter?: string[];
}

export interface CasePlan {
  seed: number;
  /** The key of the whole archive. Numbered volumes add `.001` and so on. */
  key: string;
  volumes?: 'numbered' | 'zip';
  versioned: string[];
  sameBucket: boolean;
  /** Those of the simulation's `Faults`. */
  rates: Record<string, number>;
  cut: Cut;
  /** The same uploads are played again with this cut, and with no faults. */
  twin?: Cut;
  uploads: UploadPlan[];
}
