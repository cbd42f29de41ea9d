#!/bin/sh
# Bisects the bound on the first scalar at Δφ = 0.518 in d = 3, calling SDPB's programs as PyCFTBoot does.
# Prints a line for each gap tried, and keeps its problem as gap-<gap>.xml.
#
#     bisect_gap.sh PATH_OF_SDPB LOW HIGH STEPS [flags of hpcsdp generate]
set -eu
sdpb=$1 low=$2 high=$3 steps=$4
shift 4

for _ in $(seq "$steps"); do
    gap=$(LC_ALL=C awk "BEGIN { printf \"%.8f\", ($low + $high) / 2 }")
    hpcsdp generate scalar --dim 3 --at "0.518,$gap" --precision 660 -o mySDP.xml "$@" >&2
    cp mySDP.xml "gap-$gap.xml"
    mpirun -n 1 "$(dirname "$sdpb")/pmp2sdp" -f json -i mySDP.xml -o mySDP -p 660 >&2
    mpirun -n 2 "$sdpb" -s mySDP --precision=660 --findPrimalFeasible --findDualFeasible --noFinalCheckpoint >&2
    if grep -qx 'terminateReason = "found primal feasible solution";' mySDP_out/out.txt; then
        low=$gap verdict=allowed
    else
        high=$gap verdict=excluded
    fi
    echo "$gap $verdict $(sed -n 's/^terminateReason = "\(.*\)";$/\1/p' mySDP_out/out.txt)"
done
