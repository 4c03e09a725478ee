% Writes the workspace_* samples: one channel in each shape that Octave can save.
save_header_format_string("# Created by Octave");
H = reshape(1:24, 2, 4, 3) / 8 + 1i * reshape(24:-1:1, 2, 4, 3) .^ 2 / 64;  % rx, tx, user
for k = 1:3
  cells{k} = H(:, :, k);
  users(k).H = H(:, :, k);
end
data.link.H = H;
data.note = "two lines\n# name: H";
H_re = real(H); H_im = imag(H);
snr = [0 5 10]; nothing = []; counts = int8([1 2; 3 4]);
save -hdf5 workspace_hdf5.mat H cells users data H_re H_im snr nothing counts
low = single(H);
thin = sparse([1 0; 0 1]);
save -v6 workspace_v6.mat
save -v7 workspace_v7.mat
f = @(x) x + H(1); steps = 1:4; unit = eye(2);
save workspace_text.mat
