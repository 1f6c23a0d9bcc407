// A sender's multipart upload to a simulated inbox, which stays open for as long as a test likes.

/** Begins the upload, and gives the function that completes it. With `notify: false`, S3 tells the pipeline nothing. */
export function beginUpload(world, Key, Body) {
  const upload = world.s3.CreateMultipartUpload({ Bucket: 'inbox', Key });
  const { ETag } = world.s3.UploadPart({ ...upload, PartNumber: 1, Body });
  const input = { ...upload, MultipartUpload: { Parts: [{ PartNumber: 1, ETag }] } };
  return async ({ notify = true } = {}) => {
    if (notify) await world.perform('s3', 'CompleteMultipartUpload', input);
    else world.s3.CompleteMultipartUpload(input);
  };
}

export async function uploadSlowly(world, key, bytes, seconds) {
  const complete = beginUpload(world, key, bytes);
  await world.runFor(seconds);
  await complete();
}

/** Keeps the notifications of what `upload` does from the pipeline for some seconds. */
export async function withLateNotification(world, seconds, upload) {
  const { sqs } = world;
  const send = sqs.SendMessage;
  sqs.SendMessage = (input) => send.call(sqs, { ...input, DelaySeconds: seconds });
  await upload();
  sqs.SendMessage = send;
}
